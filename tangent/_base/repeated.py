"""Rows that each stand for several equal observations."""

from typing import Any, NamedTuple


class Repeated(NamedTuple):
    """Pass this as the ``covariates`` of one fit, to count each row of ``y`` several times.

    The results are those of the rows written out, in a time that does not depend on the
    frequencies. Only residuals and simulations from the fit write the rows out.

    Parameters
    ----------
    covariates
        The model's own, or None. An array with a row for each row of ``y`` goes with its row.
    frequencies
        A whole number from 1 for each row. The log-density must have a term for each row, and a
        repeated row must be independent of the others.
    pooled
        If the total of a row's repeats is sufficient, as for Poisson counts: the covariates under
        which one observation has the law of that total. A simulation then draws only the totals.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> fit = tg.fit(exponential.model, [1.0, 3.0], tg.Repeated(None, [3_000_000, 1_000_000]))
    >>> round(fit.params["rate"], 4), fit.observations
    (0.6667, 4000000)
    """

    covariates: Any
    frequencies: Any
    pooled: Any = None
