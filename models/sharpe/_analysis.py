"""A question about Sharpe ratios as the engine takes it: a model, an interest and methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from types import MappingProxyType
from typing import Any

import tangent as tg

from .. import bivariate_normal
from .._types import Theta
from . import _approximations as approximate
from ._cosine import cosine, cosine_of_two
from ._exact import require_periods
from ._families import Family, family, ks_family
from ._influence import (
    Classical,
    annualised,
    divide,
    independent_returns,
    newey_west,
    of_pair,
    of_ratio,
    subtract,
)
from ._resampling import studentised

_TITLES = {
    "ratio": "Sharpe ratio",
    "difference": "difference of Sharpe ratios",
    "paired": "paired difference of Sharpe ratios",
    "ks_ratio": "KS ratio",
    "ks_difference": "difference of KS ratios",
    "ks_quotient": "quotient of KS ratios",
}


@dataclass(frozen=True)
class Analysis:
    """The pieces to pass to `tangent.infer`, `tangent.infer_many` or `tangent.simulate`.

    The data are excess returns (gross returns for the KS ratio), and a tuple for two series,
    whose parameters are grouped under ``"a"`` and ``"b"``.

    Attributes
    ----------
    methods
        The classical methods that apply, by name.
    robust
        The name of the one that assumes least about the returns.
    """

    name: str
    model: tg.Model
    interest: Callable[[Theta], Any]
    methods: Mapping[str, tg.Method]
    robust: str
    _delta_method: str = field(default="hac", repr=False)

    def simulate(
        self, truth: Theta, *, methods: Sequence[str] = ("wald", "r", "rstar"), **options: Any
    ) -> tg.Study:
        """`tangent.simulate`, with the classical methods available by name.

        Parameters
        ----------
        truth, **options
            As in `tangent.simulate`.
        methods
            Names of likelihood methods, and of this analysis's ``methods``.

        Returns
        -------
        tangent.Study
            All the methods see the same draws.
        """
        chosen = [self.methods.get(name, name) for name in methods]
        return tg.simulate(self.model, truth, self.interest, methods=chosen, **options)


def _paired(one: Family, periods: float) -> Family:
    wright = independent_returns(of_pair(of_ratio))
    methods: dict[str, Classical] = {
        "memmel": approximate.memmel,
        "wright": wright,
        "opdyke": approximate.opdyke,
        "modified-abramowitz-stegun": approximate.modified_abramowitz_stegun,
        "hac": newey_west(of_pair(partial(of_ratio, ddof=1))),
        "nonparametric-bootstrap": studentised(wright, paired=True),
    }
    return Family(
        bivariate_normal.model,
        lambda t: one.ratio(t["a"]) - one.ratio(t["b"]),
        {},
        annualised(methods, periods),
        "wright",
        of_pair(one.influence),
    )


@cache
def _both(model: tg.Model) -> tg.Model:
    return tg.independent(a=model, b=model)


def _two_samples(one: Family, quotient: bool) -> Family:
    def compare(theta: Theta) -> Any:
        a, b = one.ratio(theta["a"]), one.ratio(theta["b"])
        return a / b if quotient else a - b

    join = divide if quotient else subtract
    methods = {name: join(method) for name, method in one.additive.items()}
    return Family(_both(one.model), compare, methods, {}, one.delta_method, one.influence)


@cache
def _analysis(kind: str, model: str, periods: float, df: float | None, order: Any) -> Analysis:
    chosen = family(model, periods, df, order)
    if kind not in ("ratio", "difference") and model != "normal":
        raise tg.ArgumentError(
            f'The {_TITLES[kind]} has only model="normal"; method="cosine" allows for dependence.'
        )
    if kind.startswith("ks"):
        chosen = ks_family(periods)
    if kind == "paired":
        chosen = _paired(chosen, periods)
    robust = cosine(chosen.influence)
    if kind != "paired" and not kind.endswith("ratio"):
        chosen = _two_samples(chosen, kind == "ks_quotient")
        robust = cosine_of_two(chosen.influence, kind == "ks_quotient")
    functions = chosen.additive | chosen.single | {"cosine": robust}
    if chosen.delta_method in ("mertens", "sandwich"):
        functions["nonparametric-bootstrap"] = studentised(functions[chosen.delta_method])
    methods = MappingProxyType({name: tg.Method(name, f) for name, f in functions.items()})
    name = ("annualised " if periods != 1 else "") + _TITLES[kind]
    return Analysis(name, chosen.model, chosen.ratio, methods, "cosine", chosen.delta_method)


def analysis(
    kind: str = "ratio",
    model: str = "normal",
    *,
    periods_per_year: float | None = None,
    df: float | None = None,
    order: Sequence[int] | None = None,
) -> Analysis:
    """The `Analysis` behind one of this package's functions, for simulations and batches.

    Parameters
    ----------
    kind
        ``"ratio"``, ``"difference"`` (of independent series), ``"paired"``, ``"ks_ratio"``,
        ``"ks_difference"`` or ``"ks_quotient"``.
    model, periods_per_year, df, order
        As in `ratio`.

    Returns
    -------
    Analysis
        The model, the interest and the classical methods.

    Examples
    --------
    >>> from tangent_models import sharpe
    >>> list(sharpe.analysis("ratio", "ar1").model.params)
    ['mu', 'sigma', 'rho']
    """
    if kind not in _TITLES:
        raise tg.ArgumentError(f"`kind` must be one of {list(_TITLES)}, not {kind!r}.")
    if order is not None and len(order) != 2:
        raise tg.ArgumentError(f"`order` must be (p, q), not {order!r}.")
    return _analysis(kind, model, require_periods(periods_per_year), df, order and tuple(order))
