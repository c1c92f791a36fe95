"""A formula fit for any model of independent rows."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

import tangent as tg

from . import _formula, families
from ._linked import Predictor, Predictors, linked, with_links
from ._links import is_unusual, link_for, require_link
from ._types import Theta

if TYPE_CHECKING:
    from ._formula import Design
    from ._formula.analysis import RegressionFit

_NO_LINKS: Mapping[str, Any] = {}


def _roles(design: Design) -> list[str]:
    """That of the column which the model itself takes, if there is one."""
    return [*{"trials", "exposure", "weights", "variances", "covariates"} & design.sources.keys()]


def _predictors(model: tg.Model, design: Design, links: Any) -> Predictors:
    parts = {next(iter(model.params)): design, **design.parts}
    return tuple(Predictor(name, own.names, links.get(name)) for name, own in parts.items())


def _mean(model: Any, predictors: Predictors, theta: Theta, *etas: Any) -> Any:
    return model.mean(with_links(model, predictors, theta, *etas))


def _problem(
    model: tg.Model, design: Design, links: Any, terms: Any, changed: str, *own: Any
) -> tuple[tg.Model, Any, Any]:
    """The model, y and the covariates, where one parameter has its ``own`` names and matrix."""
    parts = {next(iter(model.params)): design, **design.parts}
    columns = {name: (part.names, part.matrix) for name, part in parts.items()} | {changed: own}
    fixed = tuple(name for names, _ in columns.values() for name in names)
    if terms:
        columns = _formula.grouped.with_absent(columns, terms)
    predictors = [Predictor(name, names, links.get(name)) for name, (names, _) in columns.items()]
    rows = linked(model, *predictors, is_censored=design.is_censored)
    y: Any = tuple(design.response.T) if design.is_censored else design.response
    x: Any = (*(matrix for _, matrix in columns.values()), *map(design.numbers, _roles(design)))
    # The repeats of a Poisson or a binomial row add up to one count, with all their exposure.
    is_pooled = design.frequencies is not None and model in (families.poisson, families.binomial)
    pooled = (*x[:-1], x[-1] * design.frequencies) if is_pooled else None
    if terms and is_pooled:
        return _formula.grouped.varying(rows, terms, fixed), y * design.frequencies, pooled
    x = x if len(x) > 1 else x[0]
    if terms or (design.is_censored and not getattr(model, "log_tails", None)):
        y, x, terms = _formula.grouped.written_out(design, y, x, terms)
        return _formula.grouped.varying(rows, terms, fixed), y, x
    return rows, y, design.repeated(x, pooled)


def _has_normal_rows(model: tg.Model, design: Design, links: Any) -> bool:
    return model is families.normal and not (design.parts or design.is_censored or links)


def _family(model: Any, design: Design, links: Any, terms: Any) -> _formula.Family:
    main, mean = next(iter(model.params)), getattr(model, "mean", None)
    predictors = _predictors(model, design, links)

    def of_parameter(name: str) -> _formula.Family:
        return _formula.Family(
            partial(_problem, model, design, links, terms, name),
            partial(link_for(model.params[name], links.get(name)).inverse, np),
            is_pooled=not (model.discrete or design.is_censored),
            no_new_rows="it needs the whole fit, not one part",
        )

    return of_parameter(main)._replace(
        mean=partial(_mean, model, predictors) if callable(mean) else None,
        extra=next(iter(_roles(design)), None),
        is_normal=_has_normal_rows(model, design, links) and not terms,
        no_new_rows="it would be a time and an event" * design.is_censored,
        notes=[f"Means and predictions are those of `{main}`."]
        * (mean != main and not callable(mean)),
        parts={own.parameter: of_parameter(own.parameter) for own in predictors},
    )


def answer(
    model: tg.Model,
    design: Design,
    interest: Any,
    links: Mapping[str, Any] = _NO_LINKS,
    **options: Any,
) -> Any:
    """The whole fit, or the answer for one interest."""
    links = {name: link for name, link in links.items() if is_unusual(model.params[name], link)}
    terms = _formula.groups.effects_of(design, model.params) if design.random else []
    family = _family(model, design, links, terms)
    if not terms:
        return _formula.analyse(design, family, interest, **options)
    if _has_normal_rows(model, design, links):
        return _formula.linear_mixed.answer(design, family, terms, interest)
    if model in (families.poisson, families.binomial):
        family = family._replace(constant=_formula.counts.of_repeats(design, str(family.extra)))
    return _formula.grouped.answer(design, family, terms, interest)


def _require_scalar(model: tg.Model, name: Any, role: str) -> None:
    # An angle's range has a type of its own, as have those of fixed and structured parameters.
    known = [
        own
        for own, within in model.params.items()
        if (type(within) is tg.Range and not within.shape) or within == tg.angle()
    ]
    if name not in model.params:
        raise tg.ModelError(f"{role} {name!r}, which is no parameter; choose from {known}.")
    if name not in known:
        raise tg.ModelError(f"{role} {name!r}, but only a free scalar can have a formula.")


def _require_independent(model: tg.Model, design: Design, theta: Theta) -> bool:
    """The rows are given to the model singly, which would hide any dependence between them.
    False if it could not be called with these parameters."""
    y, x = design.response, [design.numbers(role) for role in _roles(design)]
    y = np.where(np.isfinite(y[:, 0]), y[:, 0], y[:, 1]) if design.is_censored else y

    def totals(y: Any, x: list[Any], theta: Theta) -> tuple[Any, Any]:
        def total(y: Any, x: list[Any]) -> Any:
            return model.log_density(y, theta, *x).sum()

        return total(y, x), jax.vmap(total)(y[:, None], [own[:, None] for own in x]).sum()

    with jax.enable_x64(True):
        try:
            together, singly = map(float, jax.jit(totals)(y, x, theta))
        except Exception:  # the fit names any fault of the model's own
            return False
    if abs(together - singly) > 1e-8 * (1 + abs(singly)):
        raise tg.ModelError(
            "`regress` needs a model of independent rows, but the log-density of several rows is "
            "not the sum of each one's alone. Pass any column that it reads as `covariates`."
        )
    return bool(np.isfinite(singly))


def regress(
    model: tg.Model,
    formula: str,
    data: Any,
    *,
    formulas: Mapping[str, str] | None = None,
    links: Mapping[str, str] | None = None,
    trials: Any = None,
    weights: Any = None,
    covariates: Any = None,
    missing: str = "raise",
    frequencies: Any = None,
) -> RegressionFit:
    """Regression with any model of independent rows, such as one of the `families`.

    Parameters
    ----------
    model
        Its pivot, sampler and support are kept.
    formula
        For the model's first parameter. The response may be ``Surv(time, event)``,
        ``Surv(low, high, type="interval2")`` or ``cbind(successes, failures)``. Any formula may
        have random terms, as in ``(1 | site/plot)``.
    data, missing, frequencies
        As in `regression.linear`.
    formulas
        For other parameters, as in ``{"precision": "~ site"}``. Their coefficients are named as in
        ``"precision:Intercept"``. A parameter with no formula keeps its name and its scale.
    links
        By parameter: ``"identity"``, ``"log"``, ``"logit"``, ``"probit"``, ``"cloglog"``,
        ``"inverse"`` or ``"sqrt"``. The default is the log for a positive parameter, and the logit
        for one between two ends.
    trials, weights, covariates
        A column's name, an array or a number: the trials of a binomial family, the weights of the
        normal one, or the last argument of your own model's functions.

    Returns
    -------
    RegressionFit
        With random terms, a `MixedFit`.

    References
    ----------
    Rigby and Stasinopoulos (2005), *Applied Statistics* 54.

    Examples
    --------
    >>> from tangent_models import families, regress
    >>> data = {"share": [0.2, 0.3, 0.25, 0.6, 0.8, 0.7], "dose": [0, 0, 0, 1, 1, 1]}
    >>> list(regress(families.beta, "share ~ dose", data).params)
    ['Intercept', 'dose', 'precision']
    """
    if not isinstance(model, tg.Model):
        raise tg.ModelError(f"The first argument must be a tangent.Model, not {model!r}.")
    main, formulas, links = next(iter(model.params)), formulas or {}, links or {}
    if not (isinstance(formulas, Mapping) and isinstance(links, Mapping)):
        raise tg.ArgumentError("`formulas` and `links` must be dicts, by the parameters' names.")
    _require_scalar(model, main, "The main formula is for")
    for name in formulas:
        _require_scalar(model, name, "There is a formula for")
    if main in formulas:
        raise tg.ArgumentError(f"{main!r} has the main formula, so leave it out of `formulas`.")
    for name, link in links.items():
        _require_scalar(model, name, "There is a link for")
        require_link(link)
        if name not in (main, *formulas):
            raise tg.ArgumentError(f'{name!r} has a link, so it needs a formula, such as "~ 1".')

    given = {"trials": trials, "weights": weights, "covariates": covariates}
    given = {role: source for role, source in given.items() if source is not None}
    if (own := getattr(model, "covariate", None)) and "covariates" in given:
        given[own] = given.pop("covariates")
    if len(given) > 1 or (isinstance(model, families.Family) and given.keys() - {own}):
        raise tg.ArgumentError(f"This model does not take `{'` with `'.join(given)}`.")
    if own == "trials" or (model is families.poisson and frequencies is not None):
        given.setdefault(str(own), 1)
    ordered = {name: formulas[name] for name in model.params if name in formulas}
    design = _formula.response.design_for(
        model, formula, data, missing, frequencies, others=ordered, extras=given, random=[]
    )
    if isinstance(model, families.Family):
        return answer(model, design, None, links)
    plain = {name: own for name, own in model.params.items() if type(own) is tg.Range}
    trial = {
        name: link_for(own, None).inverse(np, np.ones(own.shape)) for name, own in plain.items()
    }
    is_checked = _require_independent(model, design, trial)
    fit: RegressionFit = answer(model, design, None, links)
    if not is_checked:
        etas = (own.predicted(fit._theta)[0] for own in (design, *design.parts.values()))
        with jax.enable_x64(True):
            fitted = with_links(model, _predictors(model, design, links), fit._theta, *etas)
        _require_independent(model, design, fitted)
    return fit
