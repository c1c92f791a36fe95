"""Coverage and failure rates of the library's models: ``python -m benchmarks.library_coverage``."""

import sys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import tangent as tg
import tangent_models as models
from tangent_models import families, sharpe
from tangent_models._linked import with_matrix


class Design(NamedTuple):
    """A study. ``tested`` is how many replications the test suite runs, if any."""

    model: tg.Model
    truth: dict[str, Any]
    interest: Any
    n: int
    covariates: Any = None
    replications: int = 20_000
    tested: int = 2000

    def simulate(self, replications: int, methods: list[Any], **options: Any) -> tg.Study:
        """Run it."""
        return tg.simulate(
            self.model,
            self.truth,
            self.interest,
            n=self.n,
            covariates=self.covariates,
            replications=replications,
            seed=0,
            methods=methods,
            **options,
        )


def _line(n: int) -> np.ndarray:
    return np.column_stack([np.ones(n), np.linspace(-1, 1, n)])


def _grouped(groups: int, size: int) -> Any:
    count = groups * size
    labels = np.repeat(np.arange(groups), size)
    matrix = np.column_stack([np.ones(count), np.tile(np.linspace(-1, 1, size), groups)])
    return models.mixed.rotated(np.zeros(count), matrix, np.ones((count, 1)), labels)[1]


def _between_groups(model: tg.Model, size: float, replications: int = 10_000) -> Design:
    """8 groups of 4, half of them treated. ``size`` is the exposure or the number of trials."""
    groups = np.repeat(np.arange(8), 4)
    covariates = np.column_stack([np.ones(32), groups % 2]), np.full(32, size)
    grouped = tg.random_effects(model, "a", groups)
    return Design(grouped, {"a": 0.0, "b": 0.5, "tau2": 0.5}, "b", 32, covariates, replications, 0)


def _binomial(link: str) -> Design:
    covariates = _line(12), np.full(12, 4.0)
    truth = {"a": -0.2, "b": 0.7}
    return Design(models.glm.logistic_model("ab", link), truth, "b", 12, covariates, tested=1000)


def _regression(errors: str, df: float | None = None) -> Design:
    return Design(
        models.regression.model("ab", errors, df), {**_LINE, "sigma": 1.0}, "b", 10, _line(10)
    )


def _family(family: tg.Model, n: int, replications: int, *column: float, **others: float) -> Design:
    """A slope. ``column`` is the number of trials."""
    covariates = (_line(n), *(np.full(n, own) for own in column)) if column else _line(n)
    return Design(with_matrix(family, "ab"), _LINE | others, "b", n, covariates, replications, 0)


def _sharpe(
    model: str, truth: dict[str, Any], n: int, replications: int, tested: int = 0, **options: Any
) -> Design:
    analysis = sharpe.analysis("ratio", model, **options)
    return Design(analysis.model, truth, analysis.interest, n, None, replications, tested)


_LINE = {"a": 0.5, "b": 1.0}
_MIXED = {**_LINE, "sigma": 1.0, "tau2": 1.0}
_PLACE = {"mu": 0.3, "sigma": 1.0}
_ARMA = {**_PLACE, "ar": [0.5], "ma": [0.3]}
_GARCH = {**_PLACE, "persistence": 0.9, "share": 1 / 9}
_ASSAY = {
    "initial": 20.0,
    "final": 2.0,
    "midpoint": 4.0,
    "slope": 1.5,
    "sigma": 0.05,
    "exponent": 1.0,
}
_CENSORED = replace(models.weibull.censored_model("ab"), skovgaard_draws=500)

DESIGNS = {
    "exponential rate": Design(models.exponential.model, {"rate": 2.0}, "rate", 3),
    "gamma mean": Design(models.gamma.model, {"mean": 3.0, "shape": 2.0}, "mean", 10),
    "Weibull shape": Design(models.weibull.model, {"scale": 3.0, "shape": 1.5}, "shape", 8),
    "censored Weibull slope": Design(
        _CENSORED,
        {**_LINE, "shape": 1.5},
        "b",
        15,
        {"matrix": _line(15), "limits": np.full(15, 3.0)},
        5000,
        200,
    ),
    "beta mean": Design(models.beta.model, {"a": 2.0, "b": 5.0}, models.beta.mean, 8, tested=1000),
    "Student t scale, df unknown": Design(
        models.student_t.model, {**_PLACE, "df": 2.0}, "sigma", 60, None, 5000, 600
    ),
    "Cauchy scale": Design(models.cauchy.model, _PLACE, "sigma", 10),
    "GEV 100-block level": Design(
        models.gev.model, {**_PLACE, "xi": 0.1}, models.gev.return_level(100), 40, tested=1000
    ),
    "Pareto 98% quantile": Design(
        models.generalized_pareto.model,
        {"sigma": 1.0, "xi": 0.2},
        models.generalized_pareto.return_level(50),
        40,
        tested=1000,
    ),
    "slope, normal errors": _regression("normal"),
    "slope, Student errors": _regression("student", 4),
    "slope, logistic errors": _regression("logistic"),
    "slope, extreme-value errors": _regression("extreme-value"),
    "logistic slope": Design(
        models.glm.logistic_model("ab"), _LINE, "b", 12, (_line(12), np.full(12, 4.0))
    ),
    "Poisson slope": Design(
        models.glm.poisson_model("ab"), _LINE, "b", 12, (_line(12), np.ones(12))
    ),
    "probit slope": _binomial("probit"),
    "complementary log-log slope": _binomial("cloglog"),
    "gamma regression slope": Design(
        models.glm.gamma_model("ab"), {**_LINE, "shape": 2.0}, "b", 10, _line(10), tested=1000
    ),
    "ordinal slope, 4 levels": Design(
        models.glm.ordinal_model("b", 4),
        {"b": 1.0, "cutpoints": np.array([-1.0, 0.0, 1.0])},
        "b",
        30,
        _line(30)[:, 1:],
        10_000,
        600,
    ),
    "family: lognormal slope": _family(families.lognormal, 10, 2000, sigma=1.0),
    "family: log-logistic slope": _family(families.log_logistic, 10, 2000, shape=2.0),
    "family: Weibull slope": _family(families.weibull, 10, 2000, shape=1.5),
    "family: inverse Gaussian slope": _family(families.inverse_gaussian, 10, 2000, shape=8.0),
    "family: beta slope": _family(families.beta, 10, 2000, precision=8.0),
    "family: Student slope, df unknown": _family(families.student, 30, 500, sigma=1.0, df=2.0),
    "family: beta-binomial slope": _family(families.beta_binomial, 15, 1000, 12.0, precision=3.0),
    "family: zero-inflated Poisson slope": _family(
        families.zero_inflated(families.poisson), 30, 1000, a=1.2, zero=0.3
    ),
    "family: hurdle Poisson slope": _family(
        families.hurdle(families.poisson), 30, 1000, a=1.2, zero=0.3
    ),
    "dose-response midpoint": Design(
        models.nonlinear.dose_response,
        _ASSAY,
        "midpoint",
        24,
        np.repeat([0.0, 0.5, 1, 2, 4, 8, 16, 64], 3),
        5000,
        600,
    ),
    "meta-analysis mean": Design(
        models.meta_analysis.model, {"mu": 0.0, "tau2": 1.0}, "mu", 10, np.linspace(0.05, 0.4, 10)
    ),
    "meta-analysis mean, little heterogeneity": Design(
        models.meta_analysis.model,
        {"mu": 0.0, "tau2": 0.1},
        "mu",
        10,
        np.linspace(0.05, 0.4, 10),
        tested=0,
    ),
    "negative binomial slope": Design(
        models.glm.negative_binomial_model("ab"),
        {"a": 2.0, "b": 1.0, "dispersion": 0.5},
        "b",
        20,
        (_line(20), np.ones(20)),
        5000,
        0,
    ),
    "mixed model, mean of 8 groups": Design(
        models.mixed.model("ab"), _MIXED, "a", 32, _grouped(8, 4), 5000, 600
    ),
    "mixed model, variance of 8 groups": Design(
        models.mixed.model("ab"), _MIXED, "tau2", 32, _grouped(8, 4), 5000, 0
    ),
    "Poisson, between 8 groups": _between_groups(models.glm.poisson_model("ab"), 4.0),
    "binomial of 10, between 8 groups": _between_groups(models.glm.logistic_model("ab"), 10.0),
    "binary, between 8 groups": _between_groups(models.glm.logistic_model("ab"), 1.0, 2000),
    "on/off signal": Design(
        models.counting.model, {"signal": 10.0, "background": 5.0}, "signal", 2, 3.0, tested=0
    ),
    "multivariate normal covariance": Design(
        models.multivariate_normal.model(2),
        {"mean": np.zeros(2), "covariance": np.array([[1.0, 0.5], [0.5, 1.0]])},
        "covariance[0, 1]",
        12,
        tested=0,
    ),
    "Sharpe, Student, df = 5 known": _sharpe("student", _PLACE, 24, 10_000, tested=1000, df=5),
    "Sharpe, Student, df = 5 estimated": _sharpe("student", {**_PLACE, "df": 5.0}, 60, 20_000),
    "Sharpe, Student, long": _sharpe("student", {**_PLACE, "df": 5.0}, 240, 2000),
    "Sharpe, ARMA(1,1)": _sharpe("arma", _ARMA, 60, 3000, tested=160),
    "Sharpe, GARCH(1,1)": _sharpe("garch", _GARCH, 250, 15_000),
    "Sharpe, GARCH(1,1), long": _sharpe("garch", _GARCH, 1000, 1000, tested=128),
}


def main() -> None:
    """Print a Markdown table of the designs whose names contain any argument."""
    print("| Design | n | Samples | No r\\* | Wald | r | r\\* |")
    print("|---" * 7 + "|")
    for name, design in DESIGNS.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            study = design.simulate(design.replications, ["wald", "r", "rstar"], progress=False)
            errors = {
                method: f"{100 * row.lower_error:.1f} / {100 * row.upper_error:.1f}"
                for method, row in study.coverage().iterrows()
            }
            failures = study.coverage()["failures"]
            cells = [
                name,
                str(design.n),
                f"{study.replications:,}",
                f"{failures['rstar'] / study.replications:.2%}",
                *errors.values(),
            ]
            print(f"| {' | '.join(cells)} |", flush=True)
            print(f"{name}: {study.failure_causes}", file=sys.stderr)


if __name__ == "__main__":
    main()
