"""The result of simulating a joint test."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import ArgumentError
from .._base.options import probability
from .._display.report import Report
from .study import Study

if TYPE_CHECKING:
    import pandas as pd


class JointStudy(Study):
    """A `Study` of a vector interest. Its tests have one tail, so there are no tail errors."""

    def coverage(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Coverage of the tested value by each method's region, with its Monte Carlo error."""
        return self._table({"coverage": 1 - self._tails(1 - probability(confidence_level))[0]})

    def rejection_rate(self, alpha: float = 0.05, alternative: str = "two-sided") -> pd.DataFrame:
        """How often the tested value was rejected: the level if it is true, else the power."""
        if alternative != "two-sided":
            raise ArgumentError("A joint test has no one-sided alternative.")
        return self._table({"rejection_rate": self._tails(probability(alpha, "alpha"))[0]})

    def _report(self) -> Report:
        value = ", ".join(f"{entry:.6g}" for entry in np.ravel(self.value))
        return self._reported(f"regions for ({value})", ["coverage", "coverage_se"])
