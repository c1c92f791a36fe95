"""The answer to a formula: one interest, or a fit that has terms, means and predictions."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg

from .._holm import holm
from .._types import Theta
from . import hypotheses, syntax
from .design import Design, independent_columns
from .grid import Rows, marginal_rows
from .least_squares import EXACT, LeastSquares, exact_methods
from .predictor import Names, predictor
from .table import Table
from .terms import Term, name_of

_NOT_ESTIMABLE = "not estimable"


def _unchanged(eta: Any) -> Any:
    return eta


class Family(NamedTuple):
    """What a kind of regression adds to its design."""

    # The model, y and the covariates, for these columns of the design matrix.
    problem: Callable[[Names, np.ndarray], tuple[tg.Model, Any, Any]]
    inverse_link: Callable[[np.ndarray], np.ndarray] = _unchanged  # monotone, in NumPy
    mean: Callable[..., Any] | None = None  # instead: of theta and each part's linear predictor
    extra: str | None = None  # the role of the further column that goes with the matrix
    is_pooled: bool = False  # terms are tested against the whole model's scale, as in an F test
    is_normal: bool = False  # then answers are exact, and the directional test is the F test
    no_new_rows: str = ""  # why one more observation has no meaning, if it has none
    notes: Sequence[str] = ()
    has_intercept: bool = False  # other parameters take the intercept's place
    constant: float = 0.0  # what the log-likelihood of the rows has beyond that of `problem`
    hidden: Names = ()  # entries of theta that are only for the model's own use
    parts: Mapping[str, Any] = {}  # the same for each parameter that has a formula


def _as_table(new: Any) -> Table:
    return Table(new.to_dict() if isinstance(new, pd.Series) else new)


def _new_covariates(design: Design, family: Family, new: Any, rows: Any = ...) -> list[Any]:
    if family.no_new_rows:
        raise tg.ModelError(
            f"One more observation has no single meaning here: {family.no_new_rows}."
        )
    arrays = []
    for part in (design, *design.parts.values()):
        full, offset = part.encoded(new)
        if not hypotheses.is_estimable(part, full[rows]).all():
            raise tg.DataError("The mean of a new row cannot be estimated, as for an empty cell.")
        arrays.append(part.packed(full, offset)[rows][:, None])
    if family.extra is not None and family.extra in design.sources:
        arrays.append(design.new_extra(new, family.extra)[rows][:, None])
    return list(zip(*arrays, strict=True) if len(arrays) > 1 else arrays[0])


def _encode(design: Design, family: Family, given: Any) -> Any:
    if not (family.no_new_rows or hasattr(given, "items") or hasattr(given, "columns")):
        return given
    first, *others = _new_covariates(
        design, family, None if family.no_new_rows else _as_table(given)
    )
    if others:
        raise tg.DataError("Give one new row; for several, use `predict` of the whole fit.")
    return first


def _inference(
    design: Design, family: Family, infer: Callable[..., tg.Inference], interest: Any, options: Any
) -> tg.Inference:
    exact = exact_methods(design.names, interest) * family.is_normal
    found = infer(interest, **options | {"methods": [*options.get("methods", ()), *exact]})
    found = found.annotated(
        encode=partial(_encode, design, family), default=EXACT if exact else None
    )
    found.log_likelihood += family.constant
    found.params = _shown(family, found.params)
    return found


def _shown(family: Family, theta: Theta) -> Theta:
    return {name: value for name, value in theta.items() if name not in family.hidden}


def _resolved(design: Design, interest: Any) -> Any:
    """A parameter's name, a function, or for a joint test a list of names."""
    if isinstance(interest, list | tuple):
        own = (_resolved(design, name) for name in interest)
        return [name for part in own for name in (part if isinstance(part, list) else [part])]
    if not isinstance(interest, str):
        return interest
    for part in design.parts.values():
        if interest.startswith(part.prefix) and interest not in design.names:
            return _resolved(part, interest)
    places = [
        k for k, name in enumerate(design.columns) if syntax.plain(name) == syntax.plain(interest)
    ]
    is_joint = False
    if not places and (term := design.term_named(interest.removeprefix(design.prefix))) is not None:
        places = list(design.terms[term])
        is_joint = len(places) > 1 or any(map(design.is_factor, term))
    if not places:
        return interest
    if not (names := [design.columns[k] for k in places if design.is_used[k]]):
        raise tg.ModelError(
            f"{interest} is not identified: it is a combination of earlier columns."
        )
    return names if is_joint else names[0]


class FormulaFit(tg.Fit):
    """A `tangent.Fit` that knows its formula. Made by a formula function with no interest.

    `infer` and `joint_test` also take the name of a term.
    """

    def __init__(self, design: Design, family: Family) -> None:
        self._design, self._family = design, family
        notes = [f"Formula: {design.formula}", *design.notes, *family.notes]
        model, y, covariates = family.problem(design.names, design.matrix)
        super().__init__(model, y, covariates, cautions=design.aliasing(), notes=notes)
        self.log_likelihood += family.constant
        self.observations = design.observations
        self._theta, self.params = self.params, _shown(family, self.params)

    def infer(self, interest: Any, **options: Any) -> tg.Inference | tg.JointTest:  # type: ignore[override]
        """`tangent.Fit.infer`; for a term such as a factor, the joint test of no effect."""
        interest = _resolved(self._design, interest)
        if isinstance(interest, list):
            return super().joint_test(interest)
        return _inference(self._design, self._family, super().infer, interest, options)

    def joint_test(self, interest: Any, value: Any = 0.0) -> tg.JointTest:
        """`tangent.Fit.joint_test`."""
        return super().joint_test(_resolved(self._design, interest), value)

    def _hypothesis(self, term: Term) -> tuple[tg.Fit, Any] | None:
        """The fit in which to test a term, and the names or the function that must be zero."""
        design, family = self._design, self._family
        own, others = hypotheses.type_two(design, term)
        if family.is_pooled:
            matrix = hypotheses.restrictions(design, own, others)
            return (self, partial(_times, design.names, matrix)) if len(matrix) else None
        places = np.concatenate([others, own])
        places = places[independent_columns(design.full[:, places])]
        if not (tested := list(design.columns[places[np.isin(places, own)]])):
            return None
        if sorted(places) == list(np.flatnonzero(design.is_used)):
            return self, tested
        places = places[design.columns[places] != "Intercept"] if family.has_intercept else places
        matrix = np.column_stack([design.full[:, places], design.offset])
        return tg.fit(*family.problem(tuple(design.columns[places]), matrix)), tested

    def _test_of(self, term: Term, method: Any) -> tuple[int, float, float, str]:
        if (hypothesis := self._hypothesis(term)) is None:
            return 0, np.nan, np.nan, _NOT_ESTIMABLE
        (fit, interest), is_normal = hypothesis, self._family.is_normal
        test = fit.joint_test(interest)
        name = method or ("directional" if is_normal else test.method)
        name = name if isinstance(name, str) else "bootstrap"
        statistic = test.statistic(name if name in ("wald", "wstar") else "w")
        return test.df, statistic, test.pvalue(name if is_normal and not method else method), name

    def anova(self, method: Any = None) -> pd.DataFrame:
        """Tests of type II: each term after all the others, except those that contain it.

        Parameters
        ----------
        method
            One of `tangent.JointTest`'s. The default is that class's; with normal errors it is the
            directional test, which is then the F test.

        Returns
        -------
        pandas.DataFrame
            By term: ``df``, ``statistic``, ``pvalue`` and ``method``. The statistic is Wald's, w*
            or w.

        References
        ----------
        Fox and Weisberg (2019), *An R Companion to Applied Regression*.
        """
        rows = {}
        for term in (term for term in self._design.terms if term):
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("always", tg.TangentWarning)
                rows[name_of(term)] = self._test_of(term, method)
            for caution in (warning.message.args[0] for warning in raised):  # type: ignore[union-attr]
                if caution not in self.cautions:
                    warnings.warn(caution, tg.TangentWarning, stacklevel=2)
        columns = ["df", "statistic", "pvalue", "method"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("term")

    def _behind_means(self, on_link: bool = False) -> list[Design]:
        has_others = self._family.mean is not None and not on_link
        return [self._design, *(self._design.parts.values() if has_others else ())]

    def _each(self, rows: np.ndarray, level: float, on_link: bool) -> pd.DataFrame:
        names = tuple(part.names for part in self._behind_means(on_link))
        interest = partial(_mean, names, None if on_link else self._family.mean)
        return self.infer_each(interest, rows, level, value=0.0 if on_link else None)

    def _observations(self, new: Table, rows: np.ndarray, level: float, options: Any) -> list[Any]:
        """For each of these new rows: the limits of one more observation, and their method."""
        predict = partial(super().prediction_interval, level, **options)
        covariates = _new_covariates(self._design, self._family, new, rows)
        return [(*predict(covariates=own), "bootstrap") for own in covariates]

    def _table(self, encoded: list[Rows], level: float, *, on_link: bool = False) -> pd.DataFrame:
        """For each of these rows of the designs, the mean; or the linear predictor and its test."""
        family, offset = self._family, encoded[0][1]
        parts = list(zip(self._behind_means(on_link), encoded, strict=True))
        estimable = np.all([hypotheses.is_estimable(part, own[0]) for part, own in parts], axis=0)
        rows = np.hstack([np.c_[full[:, part.is_used], own] for part, (full, own) in parts])
        # A row with no coefficient in it is known exactly.
        asked = estimable & (rows[:, :-1].any(axis=1) | (family.mean is not None and not on_link))
        columns = ["estimate", "low", "high", *["pvalue"] * on_link]
        table = pd.DataFrame(np.nan, range(len(rows)), columns).assign(method=_NOT_ESTIMABLE)
        table.loc[estimable, ["estimate", "low", "high"]] = np.tile(offset[estimable], (3, 1)).T
        table.loc[estimable, "method"] = "exact"
        if asked.any():
            distinct, places = np.unique(rows[asked], axis=0, return_inverse=True)
            found = self._each(distinct, level, on_link)
            for name in table:
                table.loc[asked, name] = found[name].to_numpy()[places.ravel()]
        if not on_link and family.mean is None:
            with np.errstate(all="ignore"):
                ends = family.inverse_link(table[["estimate", "low", "high"]].to_numpy())
                falls = np.diff(family.inverse_link(np.array([0.25, 0.5])))[0] < 0
            table[["estimate", "low", "high"]] = ends[:, [0, 2, 1] if falls else [0, 1, 2]]
        return table

    def means(
        self,
        factor: str | Sequence[str],
        confidence_level: float = 0.95,
        *,
        by: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """The mean response at each level of a factor.

        The linear predictor is averaged over the other factors' levels with equal weights, at the
        means of the numeric covariates, and carried to the response's scale. A count's is for one
        unit of ``exposure``.

        Parameters
        ----------
        factor
            Its name, or several names.
        confidence_level
            A probability, such as 0.95.
        by
            Other factors, within each of whose levels to find them. They come first in the index.

        Returns
        -------
        pandas.DataFrame
            By level: ``estimate``, ``low``, ``high`` and ``method``, which is ``"not estimable"``
            where a needed cell is empty.

        References
        ----------
        Searle, Speed and Milliken (1980), *The American Statistician* 34.
        """
        levels, _, encoded = marginal_rows(self._behind_means(), factor, by)
        return self._table(encoded, confidence_level).set_axis(levels)

    def contrasts(
        self,
        factor: str | Sequence[str],
        confidence_level: float = 0.95,
        *,
        by: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """By pair of levels, the difference of their `means` on the link's scale.

        Parameters
        ----------
        factor, confidence_level, by
            As in `means`.

        Returns
        -------
        pandas.DataFrame
            By pair: ``estimate``, ``low``, ``high``, ``pvalue`` and Holm's ``adjusted_pvalue``. The
            limits are not adjusted. With ``by``, the adjustment is within each of its levels.

        References
        ----------
        Holm (1979), *Scandinavian Journal of Statistics* 6.
        """
        levels, depth, ((full, offset),) = marginal_rows([self._design], factor, by)
        keys = [own if levels.nlevels > 1 else (own,) for own in levels]
        if (size := sum(key[:depth] == keys[0][:depth] for key in keys)) < 2:
            raise tg.DataError(f"{factor!r} has only one level, so it has no contrasts.")
        starts = np.arange(0, len(keys), size)
        pairs = starts[:, None, None] + list(combinations(range(size), 2))
        first, second = pairs.reshape(-1, 2).T
        differences = full[first] - full[second], offset[first] - offset[second]
        table = self._table([differences], confidence_level, on_link=True)
        pvalues = table["pvalue"].to_numpy().reshape(len(starts), -1)
        table.insert(4, "adjusted_pvalue", np.concatenate(list(map(holm, pvalues))))
        names = [" ".join(map(str, key[depth:])) for key in keys]
        labels = [f"{names[i]} - {names[j]}" for i, j in zip(first, second, strict=True)]
        outer = [levels.get_level_values(k)[first] for k in range(depth)]
        return table.set_index([*outer, pd.Index(labels, name="contrast")])

    def predict(
        self, new: Any, interval: str = "mean", confidence_level: float = 0.95, **options: Any
    ) -> pd.DataFrame:
        """The response at new values of the variables.

        Parameters
        ----------
        new
            A pandas, polars or pyarrow table, or a dict of columns.
        interval
            The limits are for the ``"mean"``, or for one more ``"observation"``. A binomial mean is
            the probability of a success.
        confidence_level
            A probability, such as 0.95.
        **options
            Those of `prediction_interval`, for an observation.

        Returns
        -------
        pandas.DataFrame
            By row of ``new``: ``estimate``, ``low``, ``high`` and ``method``.
        """
        if interval not in ("mean", "observation"):
            raise tg.ArgumentError(f'`interval` must be "mean" or "observation", not {interval!r}.')
        design, family, new = self._design, self._family, _as_table(new)
        encoded = [part.encoded(new) for part in self._behind_means()]
        table = self._table(encoded, confidence_level)
        if family.extra == "exposure":
            table[["estimate", "low", "high"]] *= design.new_extra(new, "exposure")[:, None]
        if interval == "observation":
            known = np.flatnonzero(table["method"] != _NOT_ESTIMABLE)
            found = self._observations(new, known, confidence_level, options)
            for name, column in zip(
                ("low", "high", "method"), zip(*found, strict=True), strict=False
            ):
                table.loc[known, name] = column
            if family.extra == "trials":  # the limits are counts
                table["estimate"] *= design.new_extra(new, "trials")
        return table if new.labels is None else table.set_axis(new.labels)

    def prediction_interval(
        self, confidence_level: float = 0.95, *, covariates: Any = None, **options: Any
    ) -> tg.ConfidenceInterval:
        """For one more observation, whose variables are in a dict."""
        encoded = _encode(self._design, self._family, {} if covariates is None else covariates)
        return super().prediction_interval(confidence_level, covariates=encoded, **options)


class RegressionFit(FormulaFit):
    """A `FormulaFit` in which several parameters may have formulas."""

    def part(self, parameter: str) -> FormulaFit:
        """The same fit, whose `means`, `contrasts` and `predict` are those of one parameter.

        Parameters
        ----------
        parameter
            One that has a formula.

        Returns
        -------
        FormulaFit
            Nothing is fitted again.
        """
        if parameter not in self._family.parts:
            raise tg.ArgumentError(
                f"{parameter!r} has no formula; choose from {list(self._family.parts)}."
            )
        view = object.__new__(FormulaFit)
        vars(view).update(vars(self))
        view._design = self._design.parts.get(parameter, self._design)
        view._family = self._family.parts[parameter]._replace(
            constant=self._family.constant, hidden=self._family.hidden
        )
        return view

    def anova(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """`FormulaFit.anova`; the terms of other formulas follow, named as in ``"zero:x"``."""
        tables = [super().anova(*arguments, **options)]
        for name, design in self._design.parts.items():
            tables.append(self.part(name).anova(*arguments, **options).add_prefix(design.prefix, 0))
        return pd.concat([table for table in tables if len(table)] or tables[:1])


class NormalFit(RegressionFit):
    """A normal linear regression, whose limits and p-values are exact."""

    def __init__(self, design: Design, family: Family) -> None:
        super().__init__(design, family)
        _, y, covariates = family.problem(design.names, design.matrix)
        self._exact = LeastSquares(np.asarray(y)[None], covariates, len(design.names))

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """`tangent.Fit.summary`."""
        errors, size = np.sqrt(np.diag(self.covariance)), len(self._design.names)
        table = self._each(np.eye(size, size + 1), confidence_level, True)
        table["median_unbiased"] = table["estimate"]
        low, middle, high = self._exact.sigma(confidence_level)
        table.loc[size] = [self.params["sigma"], low, high, np.nan, EXACT, middle]
        table.insert(1, "standard_error", errors)
        return table.set_axis(self.covariance.index)

    def _each(self, rows: np.ndarray, level: float, on_link: bool) -> pd.DataFrame:
        return pd.DataFrame(self._exact.table(rows, level))

    def _limits(self, covariates: Sequence[Any], level: float) -> pd.DataFrame:
        pairs = [own if isinstance(own, tuple) else (own, [1.0]) for own in covariates]
        rows, weights = (np.concatenate(own) for own in zip(*pairs, strict=True))
        rows = np.pad(rows, [(0, 0), (0, len(self._design.names) + 1 - rows.shape[1])])
        return pd.DataFrame(self._exact.table(rows, level, 1 / weights))[["low", "high", "method"]]

    def _observations(self, new: Table, rows: np.ndarray, level: float, options: Any) -> list[Any]:
        covariates = _new_covariates(self._design, self._family, new, rows)
        return self._limits(covariates, level).to_numpy().tolist() if covariates else []

    def prediction_interval(
        self, confidence_level: float = 0.95, *, covariates: Any = None, **options: Any
    ) -> tg.ConfidenceInterval:
        """For one more observation, whose variables are in a dict."""
        encoded = _encode(self._design, self._family, {} if covariates is None else covariates)
        low, high, method = self._limits([encoded], confidence_level).iloc[0]
        return tg.ConfidenceInterval(low, high, method=method)


Answer = FormulaFit | tg.Inference | tg.JointTest  # with no interest, for one, and for several


def _times(names: Names, matrix: np.ndarray, theta: Theta) -> Any:
    return predictor(theta, names, matrix)  # type: ignore[arg-type]


def _mean(names: Sequence[Names], mean: Any, theta: Theta, row: Any) -> Any:
    ends = np.cumsum([0, *(len(own) + 1 for own in names)])
    etas = [predictor(theta, own, row[ends[k] : ends[k + 1]]) for k, own in enumerate(names)]
    return etas[0] if mean is None else mean(theta, *etas)


def analyse(
    design: Design,
    family: Family,
    interest: Any,
    kind: Callable[..., FormulaFit] = RegressionFit,
    **options: Any,
) -> Any:
    """The whole fit; or `tangent.infer`; or for a term, the joint test that it has no effect."""
    if interest is None:
        if any(options.values()):
            raise tg.ArgumentError(
                "`continuity_correction` is for one interest; pass it to `infer`."
            )
        return (NormalFit if family.is_normal else kind)(design, family)
    interest, said = _resolved(design, interest), design.aliasing()
    for caution in said:
        warnings.warn(caution, tg.TangentWarning, stacklevel=3)
    model, y, covariates = family.problem(design.names, design.matrix)
    if isinstance(interest, list):
        found: Any = tg.joint_test(model, y, interest, 0.0, covariates=covariates)
    else:
        infer = partial(tg.infer, model, y, covariates=covariates)
        found = _inference(design, family, infer, interest, options)
    return found.annotated(cautions=said, notes=design.notes)
