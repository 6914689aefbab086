"""The store: a problem as a Zarr group of row blocks, as `docs/reference/storage.md` lays out."""

from dpdlp.io.store.reader import open_store
from dpdlp.io.store.writer import write_store

__all__ = ["open_store", "write_store"]
