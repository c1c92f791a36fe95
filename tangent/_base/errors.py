"""Exceptions and warnings."""


class TangentError(Exception):
    """Base of every error that tangent raises."""


class ModelError(TangentError):
    """The model or the interest function cannot be used as written."""


class DataError(TangentError, ValueError):
    """The data cannot be analysed with this model."""


class ConvergenceError(TangentError):
    """A fit, a statistic or the search for a limit has no trustworthy value."""


class ArgumentError(TangentError, ValueError):
    """An option has a value that makes no sense."""


class CheckpointError(TangentError):
    """A checkpoint is damaged, too new, or belongs to another study."""


class TangentWarning(UserWarning):
    """A result stands, but needs care."""
