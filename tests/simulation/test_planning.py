"""A fit's own design, sample sizes, and tables for a paper."""

import warnings

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tangent as tg
from tangent_models import exponential, glm, mixed, regression

from ..examples import FUND, normal

_noise = np.random.default_rng(0).normal(size=24)
TABLE = {"a": list("uvw") * 8, "g": np.repeat(list("pqrstu"), 4), "x": np.cos(np.arange(24.0))}
TABLE["y"] = _noise + 3 * np.repeat(_noise[:6], 4)


def t_power(df, shift, alpha=0.05):
    critical = stats.t.isf(alpha / 2, df)
    return stats.nct.sf(critical, df, shift) + stats.nct.sf(critical, df, -shift)


def assert_power(study, method, exact):
    rate, error, _ = study.rejection_rate().loc[method]
    assert rate == pytest.approx(exact, abs=4 * error)


def test_a_fit_is_studied_at_its_estimates_or_at_any_truth():
    fit, options = tg.fit(normal, FUND), {"replications": 500, "seed": 3}
    for truth in (None, {"mu": 0.5}):
        expected = tg.simulate(normal, fit.params | (truth or {}), "mu", n=12, **options)
        assert_allclose(
            fit.simulate("mu", truth=truth, **options).estimates(), expected.estimates()
        )
    for wrong, cause in (({"truth": {"m": 1}}, "no parameter"), ({"n": 5}, "no option 'n'")):
        with pytest.raises(tg.TangentError, match=cause):
            fit.simulate("mu", **options | wrong)


@pytest.mark.medium
def test_a_formula_with_a_factor_has_the_power_of_t_and_of_f():
    fit = regression.linear("y ~ a", TABLE)
    name, options = fit.summary().index[1], {"replications": 3000, "seed": 0, "value": 0}
    truth = dict(zip(fit.summary().index[1:], [1.0, 0.0, 1.0], strict=True))
    study = fit.simulate(name, truth=truth, keep=True, **options)
    assert_power(study, "auto", t_power(21, 2.0))
    rows = study.to_frame()
    t = rows["estimate"] / rows["standard_error"] * (21 / 24) ** 0.5
    assert_allclose(rows["auto"], stats.t.cdf(t, 21), atol=1e-6)
    exact = stats.ncf.sf(stats.f.isf(0.05, 2, 21), 2, 21, 16 / 3)
    assert_power(fit.simulate("a", truth=truth, methods="wstar", **options), "wstar", exact)


@pytest.mark.slow
def test_a_mixed_model_keeps_its_groups():
    fit, truth = mixed.linear("y ~ 1 + (1 | g)", TABLE), {"tau2": 4.0, "sigma": 1.0}
    found = fit.simulate(
        "Intercept", truth=truth, replications=500, seed=0, methods="r"
    ).estimates()
    sd, error = found.loc["mle", ["sd", "sd_se"]]
    assert sd == pytest.approx(np.sqrt((4 + 1 / 4) / 6), abs=4 * error)


@pytest.mark.medium
def test_an_infinite_estimate_needs_a_truth():
    with warnings.catch_warnings(action="ignore", category=tg.TangentWarning):
        fit = glm.logistic("k ~ x", {"x": [0, 1], "k": [0, 5]}, trials=40)
    options = {"replications": 100, "seed": 0, "methods": "r"}
    with pytest.raises(tg.ConvergenceError, match="Give `truth`"):
        fit.simulate("x", **options)
    assert fit.simulate("x", truth={"Intercept": 0.0, "x": 0.5}, **options).value == 0.5


@pytest.mark.slow
def test_independent_samples_need_no_sampler():
    scale = [1.0]
    bare = tg.Model(
        lambda y, t: jnp.log(t["rate"] * scale[0]) - t["rate"] * scale[0] * y,
        lambda y, t: t["rate"] * y,
        params={"rate": tg.positive()},
        support=tg.positive(),
    )
    both, truth = tg.independent(a=bare, b=exponential.model), {"a": {"rate": 1}, "b": {"rate": 2}}

    def ratio(t):
        return t["a"]["rate"] / t["b"]["rate"]

    def f_test(y):
        return y[1].mean() / y[0].mean() * stats.f.ppf([0.025, 0.975], 10, 14)

    options = {
        "replications": 1000,
        "seed": 0,
        "methods": ["r", tg.Method.from_interval("F", f_test)],
    }
    study = tg.simulate(both, truth, ratio, n=(5, 7), **options)
    below, error = study.estimates().loc["mle", ["below", "below_se"]]
    assert below == pytest.approx(stats.f.cdf(1, 14, 10), abs=4 * error)
    assert_power(study, "F", 0.05)
    assert tg.fit(both, ([1.0, 2, 3], [1.0, 4])).simulate(ratio, **options).n == (3, 2)
    scale[0] = 1e3  # the next call sees it
    assert tg.simulate(both, truth, ratio, n=(5, 7), **options).coverage().loc["F", "coverage"] == 0


@pytest.mark.medium
def test_the_sample_size_of_students_test():
    found = tg.sample_size(normal, {"mu": 0.7, "sigma": 1.0}, "mu", value=0, power=0.82, seed=0)
    assert t_power(17, 0.7 * 18**0.5) < 0.81 < 0.82 < t_power(18, 0.7 * 19**0.5)
    assert int(found) in (19, 20)
    assert found.powers[found.n - 1] < 0.82 <= found.power
    exact = t_power(found.n - 1, 0.7 * found.n**0.5)
    assert found.power == pytest.approx(exact, abs=4 * found.power_se)
    assert f"power {found.power:.4f} (Monte Carlo error 0.003" in repr(found)


@pytest.mark.slow
def test_the_sample_size_of_two_arms_and_of_a_huge_effect():
    def arms(n):
        return np.column_stack([np.ones(n), np.repeat([0, 1], n // 2)])

    options = {"value": 0, "seed": 0, "replications": 4000, "method": "rstar"}
    truth, one_sided = {"a": 0.0, "b": 1.0, "sigma": 1.0}, {"alternative": "greater", "step": 2}
    found = tg.sample_size(
        regression.model("ab"), truth, "b", covariates=arms, **options | one_sided
    )
    assert found.n in (26, 28)  # the t test has power 0.797 with 13 in each arm, and 0.824 with 14
    assert tg.sample_size(normal, {"mu": 50.0, "sigma": 1.0}, "mu", **options).n == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"value": 1.0}, "satisfies the hypothesis"),
        ({"alternative": "less"}, "satisfies the hypothesis"),
        ({"power": 0.01}, "must exceed"),
        ({"value": 0.99, "most": 12}, "power is only"),
    ],
)
def test_hopeless_sample_sizes(options, cause):
    with pytest.raises(tg.ArgumentError, match=cause):
        tg.sample_size(normal, {"mu": 1.0, "sigma": 1.0}, "mu", **{"value": 0, "seed": 0} | options)


NAME = r"<b>$x_1$ & 5% | \input{y}"


@pytest.fixture(scope="module")
def grid():
    methods = ["wald", "rstar", tg.Method.from_interval(NAME, lambda y: np.sort(y)[[2, -3]])]
    truths = [{"mu": mu, "sigma": 1.0} for mu in (0.5, 0.0)]
    options = {"replications": 400, "seed": 0, "value": 0, "methods": methods}
    return tg.simulate_grid(normal, truths, "mu", sizes=[12, 8], **options)


def test_a_wide_table_has_designs_down_and_methods_across(grid):
    table = tg.wide_table(grid, "rejection_rate")
    rates, errors = table.to_frame(), table.to_frame(errors=True)
    assert list(rates.index) == [(12, 0.5), (12, 0.0), (8, 0.5), (8, 0.0)]
    assert list(rates) == ["wald", "rstar", NAME]
    exact = t_power(7, 0.5 * 8**0.5)
    assert rates.loc[(8, 0.5), "rstar"] == pytest.approx(
        exact, abs=4 * errors.loc[(8, 0.5), "rstar"]
    )
    assert_allclose(errors, np.sqrt(rates * (1 - rates) / 400))
    assert table.note.startswith("From 400 replications")
    assert table.note.endswith("at most 0.03.")
    assert f"| 8 | 0.5 | {rates.iloc[2, 0]:.2f} |" in table.to_markdown()
    both = tg.wide_table(grid, ["bias", "rmse"]).to_frame()
    assert list(both) == [("mle", "bias"), ("mle", "rmse")]
    assert_allclose(both["mle", "rmse"], np.repeat([12, 8], 2) ** -0.5, rtol=0.15)
    for options, cause in (({"measure": "length"}, "measure"), ({"methods": ["r"]}, "methods")):
        with pytest.raises(tg.ArgumentError, match=cause):
            tg.wide_table(grid, **options)


def test_names_stay_text(grid):
    table = tg.wide_table(grid)
    escaped = r"\textless{}b\textgreater{}\$x\_1\$ \& 5\% \textbar{} \textbackslash{}input\{y\}"
    assert table.to_latex(caption=NAME).count(escaped) == 2
    assert r"&lt;b&gt;\$x\_1\$ &amp; 5% \| \\input{y}" in table.to_markdown()
    study = tg.simulate(normal, {"mu": 0, "sigma": 1}, "mu", n=12, replications=100, seed=0)
    named = tg.wide_table({NAME: study, "[2]": study})
    assert f"\n{escaped} & " in named.to_latex()
    assert "\n{[}2{]} & " in named.to_latex()
    assert "<b>" not in table._repr_html_() + named._repr_html_()


def test_power_curves(grid):
    ax = tg.plots.power(grid)
    drawn = [line.get_xydata() for line in ax.lines if line.get_marker() == "o"]
    rows = grid.query("n == 12 and method == 'wald'").sort_values("true_mu")
    assert_allclose(drawn[0], rows[["true_mu", "rejection_rate"]])
    assert [text.get_text() for text in ax.get_legend().texts][-2:] == ["n = 12", "n = 8"]
    ax.figure.canvas.draw()
    plt.close(ax.figure)
