"""The library's logger, and the reports of long stages that go through it."""

import logging

logger = logging.getLogger("dpdlp")


def report_stage(stage: str, done: float = 0, total: float | None = None) -> None:
    """Tell a progress display how far a long stage, such as "reading", has come."""
    logger.debug("%s: %s of %s", stage, done, total, extra={"stage": (stage, done, total)})


def printable(text: object) -> str:
    """`text` with control characters escaped, so that a name cannot steer a terminal."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in str(text)
    )
