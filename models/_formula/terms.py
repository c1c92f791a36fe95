"""The terms on the right of a formula, by R's rules (Wilkinson and Rogers, 1973)."""

from collections.abc import Iterable, Sequence
from itertools import chain

import tangent as tg

from . import syntax
from .expression import Variable, variable_of
from .limits import require_columns

Term = tuple[Variable, ...]  # the intercept is the product of none

_LOGICAL = ("==", "!=", "<", "<=", ">", ">=", "&", "&&")


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Variable], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        require_columns(len(found))
    return list(found.values())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(a + b for a in left for b in right)


def _together(terms: list[Term]) -> list[Term]:
    return [tuple(chain(*terms))]


_PRODUCTS = {
    "*": lambda left, right: _distinct([*left, *right, *_crossed(left, right)]),
    "/": lambda left, right: _distinct([*left, *_crossed(_together(left), right)]),
    "%in%": lambda left, right: _crossed(left, _together(right)),
    ":": _crossed,
}


class _Reader:
    def __init__(self, names: Sequence[str], others: Sequence[str]) -> None:
        self.names, self.others, self.has_intercept = names, others, True
        self.named: list[Variable] = []

    def sum(self, text: str, adds: bool) -> list[Term]:
        if len(syntax.pieces(text, "|", "||")) > 1:
            raise tg.ModelError(
                f"({text}) is a random term, which only `regress` and `mixed`'s functions take, "
                "as a term of its own. For a logical or, write it inside I()."
            )
        if text.startswith("!") or len(syntax.pieces(text, *_LOGICAL)) > 1:
            return self.alone(variable_of(text, self.names))
        terms, parts, is_added = list[Term](), syntax.pieces(text, "+", "-"), True
        for place, (sign, part) in enumerate(parts):
            is_added ^= sign == "-"
            if not part and place + 1 < len(parts):  # the sign is unary
                continue
            own = self.product(part, adds == is_added)
            removed = set() if is_added else set(map(frozenset, own))
            terms = _distinct(t for t in [*terms, *own] if frozenset(t) not in removed)
            is_added = True
        return terms

    def product(self, text: str, adds: bool) -> list[Term]:
        for operators in (("*", "/"), ("%in%",), (":",)):
            (_, first), *rest = syntax.pieces(text, *operators)
            if rest:
                terms = self.product(first, adds)
                for operator, part in rest:
                    terms = _PRODUCTS[operator](terms, self.product(part, adds))
                return terms
        (_, base), *powers = syntax.pieces(text, "^", "**")
        if not powers:
            return self.single(base, adds)
        if len(powers) > 1 or not powers[0][1].isdecimal() or not int(powers[0][1]):
            raise tg.ModelError(f"In {text!r}, `^` crosses terms. For a power, write I({text}).")
        terms = crossed = self.single(base, adds)
        for _ in range(min(int(powers[0][1]), len(terms)) - 1):
            crossed = _crossed(crossed, terms)
        return crossed

    def single(self, text: str, adds: bool) -> list[Term]:
        if not text:
            raise tg.ModelError("The formula cannot be evaluated: an operator lacks a term.")
        if (inner := syntax.bracketed(text)) is not None:
            return self.sum(inner, adds)
        if text in ("0", "1"):
            self.has_intercept = (text == "1") == adds
            return []
        if text == ".":
            require_columns(len(self.others))
            return self.alone(*(variable_of(f"Q({name!r})", [name], name) for name in self.others))
        variable = variable_of(text, self.names)
        if variable.is_offset and not adds:
            raise tg.ModelError(f"{text} cannot be removed. To subtract it, negate its argument.")
        if not variable.reads:
            raise tg.ModelError(
                f"The term {text!r} cannot be evaluated: it names no column of the table, which "
                f"has {self.names[:20]}." + " For arithmetic, write I(...)." * text[0].isdigit()
            )
        return self.alone(variable)

    def alone(self, *variables: Variable) -> list[Term]:
        self.named += variables
        return [(variable,) for variable in variables]


def terms_of(
    text: str, names: Sequence[str], response: Variable | None = None
) -> tuple[list[Term], list[Variable]]:
    """The terms in order of degree; and every variable named, which R needs even if it is removed.

    A dot stands for the columns that the response does not read.
    """
    reader = _Reader(names, [name for name in names if not response or name not in response.reads])
    terms = [term for term in reader.sum(text, True) if term and term != (response,)]
    return sorted([*[()] * reader.has_intercept, *terms], key=len), reader.named


def name_of(term: Term) -> str:
    """As a table of tests shows it."""
    return ":".join(variable.label for variable in term)
