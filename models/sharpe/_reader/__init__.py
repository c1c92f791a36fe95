"""Reading returns or prices from a file as people save them."""

from .errors import ReadError
from .returns import Returns, read_returns

__all__ = ["ReadError", "Returns", "read_returns"]
