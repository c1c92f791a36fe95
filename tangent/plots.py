"""Figures. Each function draws on ``ax``, or on a new one, and returns it.

They need matplotlib, which the ``plot`` extra installs.
"""

from ._display.figures import power, tail_errors
from ._inference.plotting import forest, profile, roots, significance
from ._simulation.study import quantiles

__all__ = ["forest", "power", "profile", "quantiles", "roots", "significance", "tail_errors"]
