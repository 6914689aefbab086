"""The magnitudes of a problem's numbers, and warnings about those that will hurt a solve."""

from dpdlp.io.computed_source import spans
from dpdlp.problem.source import AXIS_OF, Source
from dpdlp.rank.ranges import MeasuredSource, Ranges, describe
from dpdlp.support.log import logger, report_stage

# Nine orders of magnitude leave a float64 seven digits, about what the default tolerance asks for.
WIDE_RATIO = 1e9
HUGE = 1e9
TINY = 1e-9

_READ_LENGTH = 1 << 20


def coefficient_ranges(source: Source) -> Ranges:
    """The ranges of the "matrix", "objective", "row bounds" and "column bounds", in one pass."""
    measured = MeasuredSource(source)
    for start, stop in spans(0, source.nonzeros, _READ_LENGTH):
        report_stage("measuring", start, source.nonzeros)
        measured.entries(start, stop)
    for name, axis in AXIS_OF.items():
        for span in spans(0, source.size(axis), _READ_LENGTH):
            measured.vector(name, *span)
    return measured.ranges


def warn_of_ranges(source: Source, ranges: Ranges | None = None) -> None:
    """Log a warning for each part of the problem whose magnitudes will slow or spoil a solve.

    `ranges` saves the pass over the problem where that has been made already.
    """
    for part, found in (ranges or coefficient_ranges(source)).items():
        if found is None:
            continue
        if part.endswith("bounds"):
            # Tiny bounds are harmless, and usual: PageRank's fall with the number of nodes.
            if found.largest > HUGE:
                logger.warning(
                    "the %s reach %.3g (%s), which can hide errors in smaller ones; rescale, or "
                    "use infinity if no bound is meant",
                    part,
                    found.largest,
                    describe(source, part, found).largest_at,
                )
        elif (
            found.largest > min(HUGE, WIDE_RATIO * found.smallest)
            or (found.smallest if part == "matrix" else found.largest) < TINY
        ):
            logger.warning(
                "the %s coefficients range from %.3g (%s) to %.3g (%s), so the solve may be slow "
                "or inaccurate; choose units that bring them closer to 1",
                part,
                found.smallest,
                describe(source, part, found).smallest_at,
                found.largest,
                describe(source, part, found).largest_at,
            )
