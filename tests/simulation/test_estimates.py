"""Estimators, rivals and kept replications."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tangent as tg

from ..examples import normal
from .test_state import Recorder

TRUTH = {"mu": 1.0, "sigma": 1.0}


def run(interest="mu", **options):
    options = {"n": 12, "replications": 2000, "seed": 0} | options
    return tg.simulate(normal, TRUTH, interest, **options)


def student(y):
    margin = 2.200985 * y.std(ddof=1) / 12**0.5
    return y.mean() - margin, y.mean() + margin


def unbiased(y):
    sd = y.std(axis=1, ddof=1) * 11**0.5 / stats.chi.mean(11)
    return tg.Approximation(sd, sd / 24**0.5)


def test_the_estimate_of_sigma_against_the_chi_distribution():
    count, law = 20_000, stats.chi(11, scale=12**-0.5)
    methods = ["r", tg.Method("unbiased", unbiased)]
    table = run("sigma", replications=count, methods=methods, value=2.0).estimates()
    mse, below = law.var() + (law.mean() - 1) ** 2, law.cdf(1)
    exact = {  # each with the standard deviation of one replication's influence on it
        "bias": (law.mean() - 1, law.std()),
        "median_bias": (law.median() - 1, 0.5 / law.pdf(law.median())),
        "below": (below, np.sqrt(below * (1 - below))),
        "sd": (law.std(), law.std() * np.sqrt(law.stats("k") + 2) / 2),
        "rmse": (mse**0.5, np.sqrt((law.expect(lambda s: (s - 1) ** 4) - mse**2) / (4 * mse))),
        "mean_standard_error": (law.mean() / 24**0.5, law.std() / 24**0.5),
    }
    for name, (value, spread) in exact.items():
        assert table.loc["mle", name] == pytest.approx(value, abs=4 * spread / count**0.5), name
        closeness = 0.2 if name == "median_bias" else 0.04
        assert table.loc["mle", f"{name}_se"] == pytest.approx(spread / count**0.5, rel=closeness)
    assert abs(table.loc["unbiased", "bias"]) < 4 * table.loc["unbiased", "bias_se"]


@pytest.mark.medium
def test_infinite_estimates_and_ties_with_the_truth():
    coin = tg.Model(
        lambda y, t: y * t["logit"] - jnp.logaddexp(0, t["logit"]),
        lambda y, t: y - jax.nn.sigmoid(t["logit"]),
        params={"logit": tg.real()},
        sample=lambda key, t, n: 1.0 * jax.random.bernoulli(key, jax.nn.sigmoid(t["logit"]), (n,)),
        discrete=True,
    )
    options = {"n": 4, "replications": 600, "seed": 0, "methods": "r"}
    found = tg.simulate(coin, {"logit": np.log(3)}, "logit", **options).estimates().loc["mle"]
    masses, finite = stats.binom.pmf(range(5), 4, 0.75), np.log([1 / 9, 1 / 3, 1])
    assert found["infinite"] / 600 == pytest.approx(masses[[0, 4]].sum(), abs=0.07)
    assert found["below"] == pytest.approx(masses[:3].sum(), abs=4 * found["below_se"])
    bias = np.average(finite, weights=masses[1:4])
    assert found["bias"] == pytest.approx(bias, abs=4 * found["bias_se"])
    assert (found["median_bias"], found["failures"]) == (0, 0)


def test_the_kept_rows_give_the_tables():
    study = run(keep=True)
    rows, found = study.to_frame(), study.estimates().loc["mle"]
    errors = rows["estimate"] - 1
    assert list(rows) == ["estimate", "standard_error", "status", *study.methods]
    assert (len(rows), set(rows["status"])) == (2000, {"ok"})
    assert_allclose(rows["wald"], stats.norm.cdf(errors / rows["standard_error"]))
    assert_allclose(
        found[["bias", "sd", "below"]], [errors.mean(), errors.std(), np.mean(errors < 0)]
    )
    assert found["median_bias"] == pytest.approx(errors.median(), rel=5e-4)
    assert study.coverage().loc["auto", "lower_error"] == np.mean(rows["auto"] > 0.975)
    with pytest.raises(tg.ArgumentError, match="keep=True"):
        run().to_frame()
    with pytest.raises(tg.ArgumentError, match="`keep` is for up to"):
        run(keep=True, replications=10**9)


def test_a_plain_function_beside_the_likelihood():
    def sorting(y):
        y[:] = 0
        return -np.inf, 1.0

    methods = [tg.Method.from_interval("open", sorting), tg.Method.from_interval("t", student), "r"]
    study = run(methods=methods, value=0.5, lengths=0.95, keep=True)
    rows, power = study.to_frame(), study.rejection_rate().loc["t"]
    assert_allclose((rows["t_low"] + rows["t_high"]) / 2, rows["estimate"])
    exact = stats.nct.sf(2.200985, 11, 0.5 * 12**0.5)
    assert power["rejection_rate"] == pytest.approx(exact, abs=4 * power["rejection_rate_se"])
    assert study.coverage().loc["t", "lower_error"] == np.mean(rows["t_low"] > 0.5)
    length, exact = study.length(), 2 * 2.200985 * stats.chi.mean(11) / (11 * 12) ** 0.5
    assert length.loc["t", "length"] == pytest.approx(exact, abs=4 * length.loc["t", "length_se"])
    assert length.loc["open", "infinite"] == 2000
    assert study.coverage(0.9)["coverage"].isna().tolist() == [True, True, False]
    assert list(study.estimates().index) == ["mle"]


def fragile(y):
    if y[0] > 2:
        raise ValueError(f"{y[0]} is <too> large")
    return student(y) if y[0] > 0 else (np.nan, 1.0)


def test_a_rival_that_raises_fails_there():
    study = run(methods=["wald", tg.Method.from_interval("fragile", fragile)])
    ((message, count),) = study.cautions.items()
    assert message.startswith("fragile raised ValueError: 2.")
    assert count / 2000 == pytest.approx(stats.norm.sf(1), abs=0.033)
    assert study.coverage()["failures"].tolist() == [0, study.failures]
    assert study.failures / 2000 == pytest.approx(2 * stats.norm.sf(1), abs=0.042)
    assert "is &lt;too&gt; large" in study._repr_html_()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: run(methods=[tg.Method.from_interval("one", np.mean)]), "two numbers"),
        (lambda: run(methods=[tg.Method.from_interval("status", student)]), "rename"),
        (lambda: tg.Method.from_interval("t", student, 95), "probability"),
        (lambda: run(methods=[tg.Method.from_interval("t", student)]).estimates(), "no estimates"),
        (
            lambda: tg.infer(normal, [1, 2, 4], "mu", methods=[tg.Method.from_interval("t", min)]),
            "only an interval",
        ),
    ],
)
def test_misused_rivals(call, cause):
    with pytest.raises(tg.TangentError, match=cause):
        call()


@pytest.mark.medium
def test_the_bootstrap_of_a_pivot_is_students_test():
    study = run(n=5, replications=100, methods=[tg.Bootstrap(replications=199)], keep=True)
    rows = study.to_frame()
    exact = stats.t.cdf((rows["estimate"] - 1) / rows["standard_error"] * 0.8**0.5, 4)
    scores = (rows["bootstrap"] - exact) / np.sqrt(exact * (1 - exact) / 200)
    # With the same random numbers in every bootstrap, neighbours would err alike.
    assert np.mean(scores**2) == pytest.approx(1, abs=0.45)
    assert abs(scores.iloc[np.argsort(exact)].autocorr()) < 0.35


class Interrupted(Recorder):
    _max_workers = 3

    def submit(self, function, *arguments):
        future = super().submit(function, *arguments)
        if len(self.ranges) > 1:
            future.result = self.interrupt
        return future

    def interrupt(self):
        raise KeyboardInterrupt


@pytest.mark.medium
def test_any_executor_and_a_resume_give_the_same_numbers(tmp_path):
    methods = ["auto", tg.Method.from_interval("t", fragile), tg.Bootstrap(replications=5)]
    options = {"replications": 70, "methods": methods, "keep": True}
    path, expected = tmp_path / "study.json", run(**options)
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=path, executor=Interrupted(), **options)
    with ThreadPoolExecutor(3) as executor:
        resumed = run(checkpoint=path, executor=executor, **options)
    for study in (resumed, run(checkpoint=path, **options)):
        assert study.to_frame().equals(expected.to_frame())
        assert study.estimates().equals(expected.estimates())
        assert study.cautions == expected.cautions
    for place, other in ((1, tg.Method.from_interval("t", student)), (2, tg.Bootstrap(6))):
        changed = [other if k == place else own for k, own in enumerate(methods)]
        with pytest.raises(tg.CheckpointError, match="different study"):
            run(checkpoint=path, **options | {"methods": changed})


def test_sums_do_not_depend_on_how_the_work_is_cut():
    options = {"replications": 1000, "methods": "wald", "lengths": 0.9}
    (recorder := Recorder())._max_workers = 4
    first, second = run(**options), run(executor=recorder, **options)
    assert first.estimates().equals(second.estimates())
    assert first.length(0.9).equals(second.length(0.9))


def test_a_method_that_always_misses_has_a_coverage_of_zero():
    def misses(y):
        sides = np.where(np.arange(len(y)) < 8, 1.0, -1.0)  # in floats, 1 - 0.8 - 0.2 is negative
        return tg.Approximation(100 * sides, np.ones(len(y)))

    table = run(replications=10, methods=[tg.Method("misses", misses)]).coverage()
    assert table.loc["misses", ["coverage", "coverage_se"]].tolist() == [0, 0]
