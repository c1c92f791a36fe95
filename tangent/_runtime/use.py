"""Whether a program will be used enough to repay compiling it."""

from typing import NamedTuple

from .._model.data import Load
from .._tracing.interpreter.direct import Direct

# Rough seconds: to compile a program and each of its operations; for NumPy's calls and numbers.
_COMPILING, _COMPILING_EACH, _CALL, _NUMBER = 0.06, 1.2e-3, 1.5e-6, 1e-9
_MARGIN = 1.25  # a close call goes to compiling, since a hard fit makes many more calls
_CACHED_VALUES, _UNCACHED_SLOWDOWN = 2**19, 4  # when one row overflows the processor's cache
_MOST_ROUNDS = 4  # further fits make the calls wider, but no more numerous


class Use(NamedTuple):
    """How much a program is expected to be used."""

    calls: int
    rows: int  # for the first answers of a single fit
    each: int  # rows for a replication
    together: int = 1  # each row stands for so many, which are alike

    def repays_compiling(self, load: Load, direct: Direct, operations: int) -> bool:
        """For a trace of so many ``operations``, with this NumPy form."""
        rows = (load.fits * self.rows + load.replications * self.each) * self.together
        number = _NUMBER * (_UNCACHED_SLOWDOWN if direct.largest > _CACHED_VALUES else 1)
        running = min(load.fits, _MOST_ROUNDS) * self.calls * direct.steps * _CALL
        running += rows * direct.values * number
        return _MARGIN * running >= _COMPILING + _COMPILING_EACH * operations


# A replication takes a dozen passes, with more for a hard one.
IN_EVERY_PASS, IN_SCANS, FOR_EACH_VALUE = Use(150, 800, 30), Use(20, 600, 3), Use(15, 40, 2)
ONCE, FOR_EACH_FIT = Use(2, 30, 1), Use(2, 4, 1)
