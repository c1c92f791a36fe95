"""Draw the README's picture: ``python -m benchmarks.tail_errors``."""

from pathlib import Path

from matplotlib.figure import Figure

import tangent as tg
from tangent_models import gamma

_SIZES = (5, 10, 20, 50)
_METHODS = {"wald": ("Wald", "#E69F00"), "r": ("r", "#009E73"), "rstar": ("r*", "#0072B2")}
_SIDES = {"lower_error": "Truth below the interval", "upper_error": "Truth above the interval"}


def main() -> None:
    """The errors of 95% intervals for the mean of a gamma law of shape 2."""
    truth = {"mean": 1.0, "shape": 2.0}
    tables = [
        tg.simulate(gamma.model, truth, "mean", n=n, replications=100_000, seed=0).coverage()
        for n in _SIZES
    ]
    figure = Figure(figsize=(7.5, 2.9), layout="constrained")
    for axes, (side, title) in zip(figure.subplots(1, 2, sharey=True), _SIDES.items(), strict=True):
        axes.axhline(2.5, color="0.6", linestyle=":", label="nominal")
        for method, (name, colour) in _METHODS.items():
            errors = [100 * table.loc[method, side] for table in tables]
            axes.plot(_SIZES, errors, "o-", color=colour, label=name, markersize=4)
        axes.set(xscale="log", xlabel="n", title=title)
        axes.set_xticks(_SIZES, map(str, _SIZES))
        axes.minorticks_off()
    figure.axes[0].set(ylabel="% of samples", ylim=(0, None))
    figure.axes[0].legend(frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "tail-errors.png", dpi=130)


if __name__ == "__main__":
    main()
