"""Axes, colours and labels that all the figures share."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

from .._base.errors import TangentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, with line styles that survive printing in grey.
STYLES: dict[str, dict[str, Any]] = {
    "wald": {"label": "Wald", "color": "#E69F00", "linestyle": ":"},
    "r": {"label": "$r$", "color": "#009E73", "linestyle": "--"},
    "rstar": {"label": "$r^*$", "color": "#0072B2", "linestyle": "-"},
    "w": {"label": "$w$", "color": "#009E73", "linestyle": "--"},
    "wstar": {"label": "$w^*$", "color": "#0072B2", "linestyle": "-"},
    "auto": {"label": "default", "color": "#000000", "linestyle": (0, (1, 2))},
    "lugannani-rice": {"label": "Lugannani–Rice", "color": "#CC79A7", "linestyle": "-."},
}
_OTHER_COLOURS = ("#D55E00", "#56B4E9", "#882255", "#999999")
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 0}


def axes(ax: Axes | None, height: float = 3.6) -> Axes:
    """The given axes, or new ones."""
    if ax is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError:
            raise TangentError("Plots need matplotlib: pip install matplotlib") from None
        _, ax = plt.subplots(figsize=(5.6, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any) -> str:
    """Text that Matplotlib will not read as a formula."""
    return str(name).replace("$", r"\$")


def styles(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The line of each method."""
    colours = cycle(_OTHER_COLOURS)
    return {
        m: STYLES.get(m)
        or {"label": literal(m), "color": next(colours), "linestyle": (0, (5, 1, 1, 1, 1, 1))}
        for m in methods
    }


def distinct(methods: Sequence[str]) -> list[str]:
    """Without Lugannani-Rice where its curve would lie on that of r*."""
    return [m for m in methods if m != "lugannani-rice" or "rstar" not in methods]


def labelled(style: dict[str, Any], label: str | None) -> dict[str, Any]:
    """The style with another label."""
    return {**style, "label": label}


def finish(ax: Axes, across: str, up: str) -> Axes:
    """Label the axes, and add the legend."""
    ax.set(xlabel=across, ylabel=up)
    # An opaque ground keeps the guide lines from striking through the labels.
    ax.legend(edgecolor="none", facecolor=ax.get_facecolor(), framealpha=1)
    return ax
