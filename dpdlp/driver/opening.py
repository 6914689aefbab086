"""Opening a problem within a memory limit."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dpdlp.io.formats import COMPRESSION_SUFFIXES, is_lp_file, is_store, open_source
from dpdlp.problem.source import Source, SourceView
from dpdlp.shard.memory import estimate
from dpdlp.support.log import logger

# Reading an MPS file whole takes about its length in memory. Compressed, it is about an eighth.
_EXPANSION = 8


@contextmanager
def opened_problem(client: Any, problem: Any, memory_limit: int | None) -> Iterator[Source]:
    """The problem as a `Source`. An MPS file too large for the limit becomes a scratch store."""
    if memory_limit is None or not _is_large_mps(problem, memory_limit):
        yield open_source(problem)
        return
    if client is not None and not _shares_this_host(client):
        logger.warning(
            "this process reads the whole MPS file, whatever memory_limit says; `dpdlp convert` "
            "makes a store, of which each worker reads only its own part"
        )
        yield open_source(problem)
        return
    from dpdlp.io.convert import convert

    with tempfile.TemporaryDirectory(prefix="dpdlp-") as folder:
        store = os.path.join(folder, "problem.zarr")
        logger.info("converting to a scratch store, to stay within memory_limit")
        convert(problem, store, memory_limit=memory_limit)
        # The view has the file's fingerprint, so that a checkpoint suits any memory limit.
        yield SourceView(open_source(store))


def _is_large_mps(problem: Any, memory_limit: int) -> bool:
    if not isinstance(problem, str | os.PathLike):
        return False
    path = os.path.expanduser(problem)
    if not os.path.isfile(path) or is_store(path) or is_lp_file(path):
        return False
    length = os.path.getsize(path)
    length *= _EXPANSION if os.fsdecode(problem).lower().endswith(COMPRESSION_SUFFIXES) else 1
    return length > max((memory_limit - estimate(0, 0, 1 << 20).least) / 2, 1 << 22)


def _shares_this_host(client: Any) -> bool:
    from dpdlp.cluster.membership import members

    with tempfile.NamedTemporaryFile(prefix="dpdlp-") as marker:
        seen = client.run(os.path.exists, marker.name, workers=list(members(client)))
    return all(seen.values())
