"""Whether a problem can be handed to HiGHS, and whether presolving it is likely to pay."""

import numpy as np

from dpdlp.control.options import Options
from dpdlp.problem import Problem
from dpdlp.problem.source import MemorySource, Source
from dpdlp.shard.memory import IDLE_PROCESS, MB, estimate
from dpdlp.support.process import process_memory

FEWEST_NONZEROS = 1_000
MOST_NONZEROS = 2_000_000
LEAST_KEPT = 1e-12  # HiGHS drops an entry of this size or less, whatever it is told
_LEAST_SHARE = 0.02  # of the rows and columns
_MOST_INDICES = 2**31 - 1
# HiGHS's copies and work space, with the original and the reduced problem beside them.
_BYTES_PER_NONZERO = 250
_BYTES_PER_LINE = 600


def reason_to_skip(source: Source, options: Options) -> str | None:
    """Why `presolve="auto"` leaves this problem alone, or None."""
    if not isinstance(source, MemorySource):
        return "the problem is in a store"
    if options.warm_start is not None:
        return "it would spoil the warm start"
    if source.nonzeros < FEWEST_NONZEROS:
        return f"the problem has fewer than {FEWEST_NONZEROS:,} nonzeros"
    if source.nonzeros > MOST_NONZEROS:
        return f"the problem has more than {MOST_NONZEROS:,} nonzeros"
    if not source.problem.c.any():  # these take few iterations, as polishing also counts on
        return "the problem has no objective"
    if _removable_lines(source.problem) < _LEAST_SHARE * (source.rows + source.columns):
        return "a scan found little to remove"
    return None


def lack_of_room(source: Source, memory_limit: int | None) -> str | None:
    """Why this process cannot hold the problem together with HiGHS's work on it, or None."""
    shape = rows, columns, nonzeros = source.rows, source.columns, source.nonzeros
    if rows + columns + nonzeros > _MOST_INDICES:
        return f"HiGHS cannot index {nonzeros:,} nonzeros"
    needed = _BYTES_PER_NONZERO * nonzeros + _BYTES_PER_LINE * (rows + columns)
    if memory_limit is None and needed < 100 * MB:
        return None
    needed += estimate(*shape).in_memory + max(process_memory() - IDLE_PROCESS, 0)
    limit, name = memory_ceiling(memory_limit)
    if needed <= limit:
        return None
    return (
        f"it needs about {needed / MB:,.0f} MB in one process, and {name} is {limit / MB:,.0f} MB"
    )


def memory_ceiling(memory_limit: int | None) -> tuple[int, str]:
    """The most that one process may hold, and the words for it."""
    import psutil

    if memory_limit is not None and memory_limit < psutil.virtual_memory().total:
        return memory_limit, "memory_limit"
    from distributed.system import MEMORY_LIMIT  # which knows of containers, but is a large import

    return MEMORY_LIMIT, "this machine's memory"


def _removable_lines(problem: Problem) -> int:
    """The rows and columns that the simplest of presolve's rules would look at."""
    kept = abs(problem.A) > LEAST_KEPT
    lengths, heights = np.diff(kept.indptr), np.bincount(kept.indices, minlength=kept.shape[1])
    is_doubleton_equation = (lengths == 2) & (problem.row_lower == problem.row_upper)
    is_free = np.isinf(problem.row_lower) & np.isinf(problem.row_upper)
    rows = (lengths <= 1) | is_doubleton_equation | is_free
    columns = (heights <= 1) | (problem.lower == problem.upper)
    return int(rows.sum() + columns.sum())
