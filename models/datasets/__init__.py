"""The data sets of the five Sharpe ratio papers, each as a DataFrame.

Sources:

- Y. Liu, M. Rekkas and A. Wong (2012), "Inference for the Sharpe Ratio Using a
  Likelihood-Based Approach".
- Qi (2016), "Asymptotic Likelihood Inference for Sharpe Ratio", PhD thesis, York University.
- Qi, Rekkas and Wong (2020), "Inference for the Difference of Two Independent KS Sharpe Ratios
  under Lognormal Returns".

Opdyke (2006) and De Capitani (2010) print no data.
"""

from importlib.resources import files

import pandas as pd


def _read(name: str, index: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, index_col=index)


def liu2012_returns() -> pd.DataFrame:
    """Twelve monthly simple returns of a ``fund``, the ``market`` and ``cash`` (Liu and others).

    Their Table 1 omits the opening prices, so the first month is inferred from the means they
    print; it reproduces their standard deviations. Their risk-free rate is the mean of ``cash``.
    """
    return _read("liu2012_fund_market_cash_simple_returns_reconstructed", "month").drop(
        columns="origin"
    )


def liu2012_prices() -> pd.DataFrame:
    """The prices of the ``fund``, the ``market`` and ``cash``, as in Table 1 of Liu and others."""
    return _read("liu2012_fund_market_cash_prices", "month")


def qi2016_log_returns() -> pd.DataFrame:
    """Monthly log returns of a ``fund`` and the ``market``, 2014-15; risk-free rate 0.000242."""
    return _read("qi2016_fund_market_log_returns_2014_2015", "month")


def qi2016_gross_returns() -> pd.DataFrame:
    """Monthly gross returns of a ``fund`` and the ``market`` in 2013."""
    return _read("qi2016_fund_market_gross_returns_2013", "month")


def qi2016_ge_january() -> pd.DataFrame:
    """General Electric's ``close`` and ``log_return``, January 2000; risk-free 0.000145712."""
    return _read("ge_daily_january_2000", "date")


def qi2016_ge_february() -> pd.DataFrame:
    """The same for February 2000; risk-free rate 0.000152."""
    return _read("ge_daily_february_2000", "date")


def qi2016_exponential_samples() -> pd.DataFrame:
    """The three exponential samples ``y`` of the thesis's Table 2.3, indexed by their number."""
    return _read("qi2016_exponential_samples", "data_set")


def qi2020_gross_returns() -> pd.DataFrame:
    """Twelve monthly gross returns of Tesla (``tsla``) and Netflix (``nflx``)."""
    return _read("qi2020_tsla_nflx_gross_returns", "month")
