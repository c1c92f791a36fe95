"""Mixed models in lme4's notation: ``(1 | g)``, ``(1 + x | g)``, ``(x || g)``, ``(1 | a/b)``.

The fit is by maximum likelihood; r* makes the correction for the fixed effects that REML is used
for. Means and predictions are for a typical group, whose random effects are zero.

Examples
--------
>>> from tangent_models import mixed
>>> table = {"y": [5.1, 5.6, 7.0, 7.9, 4.2, 3.6, 6.1, 6.9], "g": list("aabbccdd")}
>>> round(mixed.linear("y ~ 1 + (1 | g)", table, "Intercept").estimate, 3)
5.8
"""

from typing import Any

import tangent as tg

from . import families
from ._formula import response, syntax
from ._formula.groups import MixedFit
from ._links import require_link
from ._mixed_blocks import icc, model, rotated
from ._regress import answer
from .glm import BINARY_LINKS

__all__ = ["icc", "linear", "logistic", "model", "poisson", "rotated"]

_Answer = MixedFit | tg.Inference | tg.JointTest


def _design(law: tg.Model, formula: str, data: Any, random: str, *rows: Any, **extras: Any) -> Any:
    if bool(syntax.random_terms(syntax.sides(formula)[1])[1]) == (extras["groups"] is not None):
        raise tg.ModelError(
            "Give the groups once: as in `(1 | g)` in the formula, or as `groups=`."
        )
    terms = [syntax.RandomTerm(random, ())] * (extras["groups"] is not None)
    return response.design_for(law, formula, data, *rows, random=terms, extras=extras)


def linear(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    groups: Any = None,
    random: str = "1",
    weights: Any = None,
    missing: str = "raise",
    frequencies: Any = None,
) -> _Answer:
    """A linear model with normal random effects and errors.

    The variance is ``"tau2"`` for one effect, and ``"covariance"`` for several. With several
    factors the names are ``"tau2_batch"``, ``"covariance_subject"`` and so on.

    Parameters
    ----------
    formula
        With random terms in lme4's notation, such as ``"y ~ x + (1 + x | subject)"``.
    data, interest, weights, missing, frequencies
        As in `regression.linear`. A weight divides the variance of its row's error.
        The interest may also be ``"icc"``.
    groups, random
        In place of a random term: a column's name or labels, and the effects, as in ``"1 + x"``.

    Returns
    -------
    MixedFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Bates, Mächler, Bolker and Walker (2015), *Journal of Statistical Software* 67.

    Examples
    --------
    >>> from tangent_models import mixed
    >>> data = {"y": [1.0, 2.0, 5.0, 6.0, 9.0, 10.0], "g": list("aabbcc")}
    >>> round(mixed.linear("y ~ 1 + (1 | g)", data, "tau2").estimate, 4)  # 32/3 - 1/4
    10.4167
    """
    law = families.normal
    design = _design(
        law, formula, data, random, missing, frequencies, groups=groups, weights=weights
    )
    chosen = icc if interest == "icc" and "icc" not in design.names else interest
    return answer(law, design, chosen)


def logistic(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    trials: Any = 1,
    link: str = "logit",
    groups: Any = None,
    random: str = "1",
    missing: str = "raise",
    frequencies: Any = None,
) -> _Answer:
    """`glm.logistic` with random effects.

    Parameters
    ----------
    formula, data, interest, groups, random, missing, frequencies
        As in `linear`.
    trials, link
        As in `glm.logistic`.

    Returns
    -------
    MixedFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Skovgaard (1996), *Bernoulli* 2.

    Examples
    --------
    >>> from tangent_models import mixed
    >>> data = {"y": [2, 5, 15, 18, 9, 11], "herd": list("aabbcc")}
    >>> list(mixed.logistic("y ~ 1 + (1 | herd)", data, trials=20).params)
    ['Intercept', 'tau2']
    """
    require_link(link, BINARY_LINKS)
    law = families.binomial
    design = _design(law, formula, data, random, missing, frequencies, groups=groups, trials=trials)
    return answer(law, design, interest, {"mean": link})


def poisson(
    formula: str,
    data: Any,
    interest: Any = None,
    *,
    exposure: Any = 1,
    groups: Any = None,
    random: str = "1",
    missing: str = "raise",
    frequencies: Any = None,
) -> _Answer:
    """`glm.poisson` with random effects.

    Parameters
    ----------
    formula, data, interest, groups, random, missing, frequencies
        As in `linear`.
    exposure
        As in `glm.poisson`.

    Returns
    -------
    MixedFit, tangent.Inference or tangent.JointTest
        As from `regression.linear`.

    References
    ----------
    Skovgaard (1996), *Bernoulli* 2.

    Examples
    --------
    >>> from tangent_models import mixed
    >>> data = {"y": [2, 5, 25, 28, 9, 11], "site": list("aabbcc")}
    >>> list(mixed.poisson("y ~ 1 + (1 | site)", data).group_effects().index)
    ['a', 'b', 'c']
    """
    law, extras = families.poisson, {"groups": groups, "exposure": exposure}
    return answer(
        law, _design(law, formula, data, random, missing, frequencies, **extras), interest
    )
