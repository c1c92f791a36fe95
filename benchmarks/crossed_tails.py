"""Tail errors with nested and crossed effects: ``python -m benchmarks.crossed_tails``.

The interest is a treatment between the 6 levels of the first factor. Arguments choose designs.
"""

import sys
import time
import warnings

import numpy as np

import tangent as tg
from tangent_models import glm

from .library_coverage import Design


def _design(rows: tg.Model, second: np.ndarray, level: float, size: float, samples: int) -> Design:
    """``size`` is the exposure or the number of trials."""
    count = len(second)
    first = np.arange(count) * 6 // count
    model = tg.random_effects(rows, "a", first, name="first")
    model = tg.random_effects(model, "a", second, name="second")
    covariates = np.column_stack([np.ones(count), first % 2]), np.full(count, size)
    truth = {"a": level, "b": 0.5, "first": 0.5, "second": 0.25}
    return Design(model, truth, "b", count, covariates, samples)


DESIGNS = {
    "Poisson, 3 plots of 2 rows nested in each of 6 sites": _design(
        glm.poisson_model("ab"), np.arange(36) // 2, 1.5, 1.0, 1000
    ),
    "binomial of 15, 6 sites crossed with 5 raters": _design(
        glm.logistic_model("ab"), np.arange(30) % 5, -0.25, 15.0, 400
    ),
}


def main() -> None:
    """Print a Markdown table."""
    warnings.simplefilter("ignore", tg.TangentWarning)
    print("| Design | Samples | No r\\* | Wald | r | Default | No default |")
    print("|---" * 7 + "|")
    for name, design in DESIGNS.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            began, count = time.process_time(), design.replications
            table = design.simulate(
                count, ["wald", "r", "auto", "rstar"], progress=False
            ).coverage()
            errors = [
                f"{100 * r.lower_error:.1f} / {100 * r.upper_error:.1f}" for r in table.itertuples()
            ]
            *_, default, rstar = table["failures"] / count
            cells = [name, f"{count:,}", f"{rstar:.0%}", *errors[:3], f"{default:.1%}"]
            print(f"| {' | '.join(cells)} |", flush=True)
            print(f"{time.process_time() - began:.0f} CPU seconds", file=sys.stderr)


if __name__ == "__main__":
    main()
