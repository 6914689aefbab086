"""The settings that describe a site rather than a solve. They live in Dask's configuration."""

import math

from dpdlp.errors import InputError

PATIENCE = 300.0  # as long as Dask's scheduler waits for a worker's heartbeat


def patience() -> float:
    """The seconds that a worker, a link or the scheduler may be silent before it counts as lost."""
    import dask.config
    from dask.utils import parse_timedelta

    given = dask.config.get("dpdlp.patience", PATIENCE)
    try:
        seconds = float(parse_timedelta(given))
    except (AttributeError, LookupError, TypeError, ValueError):
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(
            f"Dask's setting dpdlp.patience must be a time such as '10m', not {given!r}"
        )
    return seconds


def ports() -> range | None:
    """The ports on which ranks may listen for each other, or None for any."""
    import dask.config

    given = dask.config.get("dpdlp.ports", None)
    if given is None:
        return None
    first, colon, last = str(given).partition(":")
    try:
        allowed = range(int(first), int(last if colon else first) + 1)
    except ValueError:
        allowed = range(0)
    if not 0 < allowed.start < allowed.stop <= 1 << 16:
        raise InputError(
            f"Dask's setting dpdlp.ports must be a range such as '9000:9100', not {given!r}"
        )
    return allowed
