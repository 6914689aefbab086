"""The exceptions that dpdlp raises on purpose."""


class Error(Exception):
    """The base of every error that dpdlp raises on purpose."""


class InputError(Error, ValueError):
    """A problem, file or option that cannot be used as given."""


class ClusterError(Error):
    """A cluster or device failure that could not be recovered."""


class WorkerLost(ClusterError):
    """A worker died or lost touch, and the solve may go on without it.

    `silent` is the address and last heartbeat of one that the scheduler still lists.
    """

    def __init__(self, message: str, silent: tuple[str, float] | None = None) -> None:
        super().__init__(message)
        self.silent = silent
