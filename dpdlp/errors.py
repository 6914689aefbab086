"""The exceptions that dpdlp raises on purpose."""


class Error(Exception):
    """The base of every error that dpdlp raises on purpose."""


class InputError(Error, ValueError):
    """A problem, file or option that cannot be used as given."""


class ClusterError(Error):
    """A cluster or device failure that could not be recovered."""
