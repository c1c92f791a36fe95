"""The result that ``nan_policy="propagate"`` asks for when a return is missing."""

import math
from typing import Any

import numpy as np

import tangent as tg


class Undefined(tg.Inference):
    """Estimates, intervals and p-values are NaN; anything further is refused."""

    estimate = standard_error = log_likelihood = math.nan
    cautions = (
        tg.Caution(
            'A return is missing and nan_policy is "propagate", so every figure is NaN.', "missing"
        ),
    )
    at_boundary = ()

    def __init__(self, name: str) -> None:
        self.name = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_ipython", "_repr")):
            raise AttributeError(name)
        raise tg.DataError(self.cautions[0])

    def significance(self, value: Any, *_: Any, **__: Any) -> Any:
        return np.full(np.shape(value), math.nan)[()]

    pvalue = significance

    def confidence_interval(self, *_: Any, **__: Any) -> tg.ConfidenceInterval:
        return tg.ConfidenceInterval(math.nan, math.nan)

    def __repr__(self) -> str:
        return f"{self.name} = nan. {self.cautions[0]}"

    _repr_html_ = __repr__
