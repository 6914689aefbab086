"""Finding a problem's rows or columns, by name, in the solution of another."""

from collections.abc import Sequence

import numpy as np

from dpdlp.errors import InputError
from dpdlp.io.computed_source import spans
from dpdlp.problem.source import Axis, Source
from dpdlp.support.log import logger

_AT_ONCE = 1 << 16
_SAMPLES = 16  # so that a huge problem with the same names is not read by one process


def matching_positions(names: Sequence[str], source: Source, axis: Axis) -> np.ndarray | None:
    """For each of the problem's names, its position among `names`, or −1.

    None means that they go by position, since the names are the same or none is shared.
    """
    size = source.size(axis)
    if not source.has_names(axis):
        return None
    if size == len(names):
        starts = range(0, size, max(size // _SAMPLES, _AT_ONCE))
        samples = [(start, min(start + _AT_ONCE, size)) for start in starts]
        try:
            if all(list(names[a:b]) == source.names(axis, a, b) for a, b in samples):
                return None
        except InputError:  # they were in a store that has since been replaced
            return None
    known = {
        name: position
        for start, stop in spans(0, len(names), _AT_ONCE)
        for position, name in enumerate(names[start:stop], start)
    }
    positions = np.fromiter(
        (known.get(name, -1) for name in source.each_name(axis)), np.int64, size
    )
    if not (shared := np.count_nonzero(positions >= 0)):
        return None
    logger.info("the warm start has %s of the %s %ss, by name", f"{shared:,}", f"{size:,}", axis)
    return positions
