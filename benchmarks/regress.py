"""The time of a first printed summary from `regress`: ``python -m benchmarks.regress``.

Each is in a new process, with no compilation cache. Arguments choose cases by a part of their name.
"""

import resource
import sys
import time
from typing import Any

import numpy as np
from scipy.special import expit

from .timing import in_a_new_process, report, starting_jax

_SIX = " ~ x + z + w + g"
_SURVIVAL = "Surv(seen, event)" + _SIX
_CROSSED, _NESTED = " ~ x + (1 | a) + (1 | b)", " ~ x + (1 | b/c)"
# The family, with any zero part before it; the formula; and the rows.
CASES = {
    **{name: (name, "real" + _SIX, 200) for name in ("normal", "student")},
    **{
        name: (name, "time" + _SIX, 200)
        for name in ("lognormal", "log_logistic", "weibull", "gamma", "inverse_gaussian")
    },
    "beta": ("beta", "share" + _SIX, 200),
    **{name: (name, "count" + _SIX, 200) for name in ("poisson", "negative_binomial")},
    **{
        name: (name, "cbind(wins, 10 - wins)" + _SIX, 200) for name in ("binomial", "beta_binomial")
    },
    **{
        f"{part} {name}": (f"{part} {name}", "zeros" + _SIX, 200)
        for part in ("zero_inflated", "hurdle")
        for name in ("poisson", "negative_binomial")
    },
    **{
        f"censored {name}": (name, _SURVIVAL, 200)
        for name in ("lognormal", "log_logistic", "weibull", "gamma", "inverse_gaussian")
    },
    "censored student": ("student", "Surv(pmin(real, 1), real < 1)" + _SIX, 200),
    "crossed poisson, 2,000 rows": ("poisson", "count" + _CROSSED, 2000),
    "crossed binary, 2,000 rows": ("binomial", "wins > 5" + _CROSSED, 2000),
    "crossed negative_binomial, 2,000 rows": ("negative_binomial", "count" + _CROSSED, 2000),
    "crossed normal, 2,000 rows": ("normal", "real" + _CROSSED, 2000),
    "nested poisson, 2,000 rows": ("poisson", "count" + _NESTED, 2000),
    "nested normal, 20,000 rows": ("normal", "real" + _NESTED, 20_000),
}


def table(rows: int) -> dict[str, Any]:
    """With every kind of response. A long one has effects of 100 and 30 crossed levels, and of
    groups of about 5 rows within the second."""
    rng = np.random.default_rng(0)
    (x, z, w), g = rng.normal(size=(3, rows)), rng.choice([*"pqr"], rows)
    a, b, c = (rng.integers(size, size=rows) for size in (100, 30, rows // 150))
    effects = rng.normal(size=100)[a] + rng.normal(size=30)[b] + rng.normal(size=(30, rows))[b, c]
    eta = 0.3 * x - 0.2 * z + 0.4 * (g == "q") + 0.5 * effects * (rows > 200)
    share = rng.beta(8 * expit(eta), 8 * expit(-eta))
    times, end = rng.gamma(3, np.exp(eta) / 3), rng.uniform(0.5, 4, rows)
    count = rng.poisson(np.exp(1 + eta) * rng.gamma(3, 1 / 3, rows))
    columns = {"x": x, "z": z, "w": w, "g": g, "a": a, "b": b, "c": c}
    columns |= {"real": eta + rng.standard_t(4, rows), "share": share, "time": times}
    columns |= {"count": count, "zeros": count * (rng.random(rows) > 0.3)}
    columns |= {"seen": np.minimum(times, end), "event": times < end}
    return columns | {"wins": rng.binomial(10, share)}


def first_summary(name: str) -> tuple[float, float, float]:
    """CPU seconds until the fit, and until its printed summary, once the packages are loaded; and
    the peak memory in megabytes."""
    import jax
    import pandas  # noqa: F401

    from tangent_models import families, regress

    law, formula, rows = CASES[name]
    *parts, family = (getattr(families, word) for word in law.split())
    data = table(rows)
    jax.jit(lambda x: x + 1)(1.0)
    began = time.process_time()
    fit = regress(parts[0](family) if parts else family, formula, data)
    fitted = time.process_time()
    assert " nan " not in repr(fit)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return fitted - began, time.process_time() - began, peak


def main() -> None:
    """Print each time, as a ratio to that of starting JAX."""
    from . import regress  # by its own name, for the new process

    unit = starting_jax()
    print(f"Starting JAX takes {unit:.1f} CPU seconds.")
    for name in CASES:
        if any(word in name for word in sys.argv[1:] or [""]):
            fit, whole, peak = in_a_new_process(regress.first_summary, name)
            report(name, whole / unit, f"{whole:.1f} CPU s, the fit {fit:.1f} s; {peak:.0f} MB")


if __name__ == "__main__":
    main()
