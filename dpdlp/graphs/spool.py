"""A graph in even parts in a folder that all workers see, and codes for its ids that are text.

The input is read once, however it was cut. Later passes, and those that Dask repeats for a lost
worker, read the parts.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dpdlp.files.folder import Folder
from dpdlp.graphs.exchange import Parcels, as_column, routed, unpacked
from dpdlp.graphs.reading.batch import Edges, recoded
from dpdlp.graphs.reading.graph import read_links
from dpdlp.graphs.reading.notes import Notes, Reader
from dpdlp.graphs.reading.tables import TEXT
from dpdlp.io.computed_source import index_type, pointers

_SAMPLES = 1 << 10


class Scratch:
    """Tables in a folder, by name."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    def put(self, name: str, /, **columns: Any) -> None:
        table, sink = pa.table(columns), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(table)
        self.folder.write(name, sink.getvalue().to_pybytes())

    def get(self, name: str) -> dict[str, Any]:
        table = pa.ipc.open_stream(self.folder.read(name)).read_all()
        return {column: as_column(table[column]) for column in table.column_names}


class Part(NamedTuple):
    """A part's name and sizes, its largest number among the ids, and a sample of its ends."""

    name: str
    edges: int
    texts: int
    largest: int
    samples: np.ndarray


def write_parts(
    scratch: Scratch, size: int, undirected: bool, number: int, reader: Reader
) -> tuple[list[Part], Notes]:
    """Copy a reader's edges into parts of about `size`. Return those, and its notes."""
    notes = Notes()
    batches = _gathered(read_links(reader, undirected, notes), size)
    parts = [write_part(scratch, f"{number}.{k}", edges) for k, edges in enumerate(batches)]
    return parts, notes


def write_part(scratch: Scratch, name: str, edges: Edges) -> Part:
    ends, texts = edges.ends, len(edges.texts)
    largest = int(ends.max())
    narrow = index_type(max(largest, texts))
    columns = {"source": ends[:, 0].astype(narrow), "target": ends[:, 1].astype(narrow)}
    if edges.weights is not None:
        columns["weight"] = edges.weights
    scratch.put(f"edges-{name}", **columns)
    if texts:
        scratch.put(f"texts-{name}", text=_as_arrow(edges.texts))
    chosen = np.random.default_rng(0).integers(ends.size, size=min(ends.size, _SAMPLES))
    return Part(name, len(ends), texts, largest, ends[chosen // 2, chosen % 2])


def _gathered(batches: Iterable[Edges], size: int) -> Iterator[Edges]:
    held, weight = [], 0
    for edges in batches:
        if len(edges.ends):
            held.append(edges._replace(texts=_as_arrow(edges.texts)))
            weight += len(edges.ends) + held[-1].texts.nbytes // 16  # long ids make short parts
        if weight >= size:
            yield _joined(held)
            held, weight = [], 0
    if held:
        yield _joined(held)


def _joined(batches: list[Edges]) -> Edges:
    encoded = pa.concat_arrays([edges.texts for edges in batches]).dictionary_encode()
    starts = pointers([[len(edges.texts) for edges in batches]])
    codes = np.split(-1 - encoded.indices.to_numpy(), starts[1:-1])
    ends = [recoded(edges.ends, own) for edges, own in zip(batches, codes, strict=True)]
    weights = [edges.weights for edges in batches if edges.weights is not None]
    return Edges(
        np.concatenate(ends), np.concatenate(weights) if weights else None, encoded.dictionary
    )


def _as_arrow(texts: Any) -> pa.Array:
    return texts if isinstance(texts, pa.Array) else pa.array(texts, TEXT)


class Spool:
    """The parts, once all are written. It is small, and pickles.

    Imagine the parts' texts in one list, after all the numbers. A text's code is the place where
    it first occurs there, so rising codes give the order of the nodes. Two shuffles find those
    places: `send_texts`, then `find_firsts`, then `keep_codes`.
    """

    def __init__(self, scratch: Scratch, parts: Sequence[Part]) -> None:
        self.scratch, self.names = scratch, [part.name for part in parts]
        self.first_text = max(0, 1 + max(part.largest for part in parts))
        self.text_starts = self.first_text + pointers([[part.texts for part in parts]])
        self.span = int(self.text_starts[-1])  # every code is less

    def edges(self, part: int) -> dict[str, np.ndarray]:
        """The `source`, `target` and perhaps `weight` of a part's edges, with their final codes."""
        columns, codes = self.scratch.get(f"edges-{self.names[part]}"), np.empty(0, np.int64)
        if self._has_texts(part):
            codes = self.scratch.get(f"codes-{self.names[part]}")["code"]
        for end in ("source", "target"):
            columns[end] = recoded(columns[end], codes).astype(index_type(self.span), copy=False)
        return columns

    def send_texts(self, partitions: int, part: int) -> Parcels:
        forms = pc.utf8_normalize(self._texts(part), "NFD")
        hashes = pd.util.hash_array(forms.to_numpy(zero_copy_only=False), categorize=False)
        places = np.arange(*self.text_starts[part : part + 2])
        return routed({"form": forms, "place": places}, hashes % partitions, partitions)

    def find_firsts(self, _: int, parcels: Parcels) -> Parcels:
        received = unpacked(parcels)
        groups, places = received["form"].dictionary_encode().indices.to_numpy(), received["place"]
        firsts = np.full(len(places), self.span)
        np.minimum.at(firsts, groups, places)
        parts = np.searchsorted(self.text_starts, places, side="right") - 1
        return routed({"place": places, "code": firsts[groups]}, parts, len(self.names))

    def keep_codes(self, part: int, samples: np.ndarray, parcels: Parcels) -> tuple[int, Any]:
        """Save a part's codes and its new names. Return their number, and `samples` recoded."""
        received, places = unpacked(parcels), np.arange(*self.text_starts[part : part + 2])
        codes = np.empty_like(places)
        codes[received["place"] - self.text_starts[part]] = received["code"]
        names = self._texts(part).filter(pa.array(codes == places))
        self.scratch.put(f"codes-{self.names[part]}", code=codes)
        self.scratch.put(f"names-{self.names[part]}", name=names)
        return len(names), recoded(samples, codes)

    def _has_texts(self, part: int) -> bool:
        return self.text_starts[part] < self.text_starts[part + 1]

    def _texts(self, part: int) -> pa.Array:
        if not self._has_texts(part):
            return _as_arrow([])
        return self.scratch.get(f"texts-{self.names[part]}")["text"]
