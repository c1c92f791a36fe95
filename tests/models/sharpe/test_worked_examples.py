"""Every worked example of the papers, against its independently recomputed figure."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tangent_models import datasets, sharpe

from ...examples import reference

LIU, LOGS = datasets.liu2012_returns(), datasets.qi2016_log_returns()
GROSS, SHARES = datasets.qi2016_gross_returns(), datasets.qi2020_gross_returns()
CASH, RATE = LIU["cash"].mean(), 0.000242
LIKELIHOOD = {
    **dict.fromkeys(["MLE", "Wald"], "wald"),
    **dict.fromkeys(["Likelihood ratio", "Likelihood Ratio", "Signed log-likelihood ratio"], "r"),
    **dict.fromkeys(["Proposed", "Likelihood Proposed"], "rstar"),
}
THESIS = {"Lo": "lo", "Abramowitz&Stegun": "abramowitz-stegun", "Jobson and Korkie": "wald"}
UNPUBLISHED = {
    "mertens_textbook": "mertens",
    "abramowitz_stegun_divisor_n_minus_1": "abramowitz-stegun-ddof1",
    "akahira_corrected_sign": "akahira",
    "wright_textbook": "wright",
}


def _ks_or_conventional(series):
    if series.startswith("KS"):
        return sharpe.ks_difference(GROSS["fund"] - 1, GROSS["market"] - 1)
    return sharpe.difference(
        np.log(GROSS["fund"]), np.log(GROSS["market"]), paired=False, risk_free=0.0005854
    )


# The thesis's Mertens and Wright rows use a wrong formula; UNPUBLISHED has the right ones.
EXAMPLES = {
    "liu2012_one_sample": (
        lambda series: sharpe.ratio(LIU[series], risk_free=CASH),
        {"Jobson and Korkie": "jobson-korkie", "Mertens": "mertens-ddof1"},
    ),
    "liu2012_two_sample": (
        lambda _: sharpe.difference(LIU["fund"], LIU["market"], paired=False, risk_free=CASH),
        {},
    ),
    "qi2016_one_sample": (lambda series: sharpe.ratio(LOGS[series], risk_free=RATE), THESIS),
    "qi2016_two_sample_independent": (
        lambda _: sharpe.difference(LOGS["fund"], LOGS["market"], paired=False, risk_free=RATE),
        THESIS,
    ),
    "qi2016_two_sample_paired": (
        lambda _: sharpe.difference(LOGS["fund"], LOGS["market"], paired=True, risk_free=RATE),
        {"Memmel": "memmel", "Distribution Proposed": "modified-abramowitz-stegun"},
    ),
    "qi2016_ks_one_sample": (lambda series: sharpe.ks_ratio(GROSS[series] - 1), THESIS),
    "qi2016_ks_difference": (_ks_or_conventional, THESIS),
    "qi2020_ks_difference": (
        lambda _: sharpe.ks_difference(SHARES["tsla"] - 1, SHARES["nflx"] - 1),
        {},
    ),
}


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.medium
@pytest.mark.parametrize("name", EXAMPLES)
def test_independent_returns(name):
    (fit, own_methods), paper = EXAMPLES[name], reference(f"papers/{name}")
    methods = LIKELIHOOD | own_methods
    figures = [figure for figure in paper["figures"] if figure["method"] in methods]
    assert len(figures) >= 6
    for figure in figures:
        result, method = fit(figure["series"]), methods[figure["method"]]
        if figure["quantity"] == "significance":
            found = result.significance(figure["psi"], method)
        else:
            low, high = result.confidence_interval(figure["level"], method)
            found = {"lower": low, "upper": high, "length": high - low}[figure["quantity"]]
        close(found, figure["recomputed"])
    for row in paper["likelihood_statistics"]:
        close(fit(row["series"]).statistics(row["psi"])[1:4], [row["r"], row["q"], row["rstar"]])
    for row in paper["reference_intervals"]:
        for method in row.keys() - {"series", "level"}:
            close(
                fit(row["series"]).confidence_interval(row["level"], method.replace("_", "-")),
                row[method],
            )
    for row in paper.get("unpublished_comparators", []):
        close(
            fit(row["series"]).confidence_interval(0.95, UNPUBLISHED[row["method"]]),
            row["interval"],
        )


GE = {"january": datasets.qi2016_ge_january(), "february": datasets.qi2016_ge_february()}


@pytest.mark.medium
@pytest.mark.parametrize("month", GE)
def test_general_electric(month):
    paper = reference(f"papers/example_qi2016_ge_{month}")
    fit = sharpe.ratio(GE[month]["log_return"], "ar1", paper["risk_free"])
    close(
        [fit.params["rho"], fit.log_likelihood],
        [paper["mle"][k]["recomputed"] for k in ("rho", "loglik")],
    )
    for name, limits in paper["intervals"].items():
        method = name.replace("_", "-")
        close(
            fit.confidence_interval(0.95, method),
            [limits[end]["recomputed"] for end in ("lower", "upper")],
        )
        for row in paper["p_values"]:
            close(fit.significance(row["psi"], method), row["p_value"][name]["recomputed"])


@pytest.mark.slow
def test_general_electric_difference():
    paper = reference("papers/example_ge_january_minus_february_unpublished")
    months = (table["log_return"] for table in GE.values())
    fit = sharpe.difference(*months, paired=False, model="ar1", risk_free=tuple(paper["risk_free"]))
    for name, limits in paper["intervals"].items():
        close(fit.confidence_interval(0.95, name.replace("_", "-")), limits)
    close(
        fit.statistics([row["psi"] for row in paper["statistics"]]).rstar,
        [row["rstar"] for row in paper["statistics"]],
    )


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("qi2016_one_sample", LOGS),
        ("qi2016_two_sample_independent", LOGS),
        ("qi2020_ks_difference", SHARES),
    ],
)
def test_bundled_data_give_the_papers_diagnostics(name, data):
    tests = {"Shapiro-Wilk": stats.shapiro, "Pearson correlation": stats.pearsonr}
    checked = 0
    for figure in reference(f"papers/{name}")["figures"]:
        for title, test in tests.items():
            if figure["method"].startswith(title) and figure["quantity"] == "p-value":
                found = test(*(data[series] for series in figure["series"].split(", "))).pvalue
                assert found == pytest.approx(figure["recomputed"], abs=1e-6)
                checked += 1
    assert checked


def test_garch_variance():
    paper = reference("papers/example_decapitani2010_garch_variance")
    for row in paper["values"]:
        close(
            sharpe.garch_variance(row["psi"], paper["alpha1"], paper["beta"], row["h2"]),
            row["recomputed"],
        )
    assert sharpe.garch_variance(0.2, 0.3, 0.65) == np.inf


def test_asymmetric_power_distribution():
    paper = reference("papers/example_opdyke2006_apd_moments")
    for row in paper["rows"]:
        expected = [
            row["mean"],
            row["variance"],
            row["skewness"]["recomputed"],
            row["kurtosis"]["recomputed"],
        ]
        close(sharpe.generators.AsymmetricPower(row["alpha"], row["lam"]).moments(), expected)
    law, values = sharpe.generators.AsymmetricPower(0.7, 1.35), paper["reference_values"]
    for point in values["points"]:
        close([law.pdf(point["u"]), law.cdf(point["u"])], [point["pdf"], point["cdf"]])
    for point in values["quantiles"]:
        close(law.ppf(point["p"]), point["u"])
    assert law.copula_correlation(0.5) == pytest.approx(0.5129, abs=1e-4)


def test_bias_formula():
    for cell in reference("papers/bias_opdyke2006")["cells"]:
        found = cell["n"] * sharpe.bias(cell["sr"], cell["n"], cell["skew"], cell["kurt"])
        assert found == pytest.approx(cell["correct"], abs=1e-4)
