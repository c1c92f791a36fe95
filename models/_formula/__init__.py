"""Regressions from a formula and a table."""

from . import response
from .analysis import Answer, Family, FormulaFit, analyse
from .design import Design, design_of
from .predictor import Names, coefficients, predictor
from .rows import require

__all__ = [
    "Answer",
    "Design",
    "Family",
    "FormulaFit",
    "Names",
    "analyse",
    "coefficients",
    "design_of",
    "predictor",
    "require",
    "response",
]
