"""Formulas as R users type them, put into formulaic's terms."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import tangent as tg

_QUOTED = r"`[^`]*`|\"[^\"]*\"|'[^']*'"
_TOKEN = re.compile(rf"{_QUOTED}|[^\W\d][\w.]*\s*\(|[^\W\d][\w.]*|\|\||.", re.S)


class RandomTerm(NamedTuple):
    """``(effects | a:b)``, or with ``||`` uncorrelated ones."""

    effects: str
    factors: tuple[str, ...]
    correlated: bool = True


def _tokens(text: str) -> Iterator[tuple[str, list[bool]]]:
    """Each token, with whether each bracket around it is a function's, which holds Python."""
    inside: list[bool] = []
    for token in _TOKEN.findall(text):
        if token in (")", "}", "]"):
            inside = inside[:-1]
        yield token, inside
        if token.endswith("(") or token in ("{", "["):
            inside = [*inside, token != "("]


def translated(formula: str, columns: Iterable[Any]) -> str:
    """With ``^`` inside a function as a power, and the names with a dot quoted there."""
    if not isinstance(formula, str):
        raise tg.ModelError(f'The formula must be a string such as "y ~ x", not {formula!r}.')
    dotted = {name for name in columns if isinstance(name, str) and "." in name}
    replaced = {"^": "**"} | {name: f"`{name}`" for name in dotted}
    return "".join(
        replaced.get(own, own) if any(inside) else own for own, inside in _tokens(formula)
    )


def split(text: str, separator: str) -> list[str]:
    """At each separator that is outside all brackets."""
    parts = [""]
    for token, inside in _tokens(text):
        if token == separator and not inside:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def mentions(text: str) -> set[str]:
    """The words that may be names of columns."""
    words = {token.strip("`") for token, _ in _tokens(text) if not token.startswith(("'", '"'))}
    return words | {word.rpartition(".")[0] for word in words}


def plain(name: str) -> str:
    """A name without regard to spacing, quoting or the spelling of a power."""
    return re.sub(r"[\s`]", "", name).replace("^", "**").replace('"', "'")


def counts_pair(response: str) -> list[str] | None:
    """The two expressions of ``cbind(successes, failures)``."""
    found = re.fullmatch(r"cbind\s*\((.*)\)", response.strip(), re.S)
    parts = split(found[1], ",") if found else []
    return parts if len(parts) == 2 else None


def random_terms(formula: str) -> tuple[str, list[RandomTerm]]:
    """A formula in lme4's notation without its random terms, and those terms."""
    *left, right = split(formula, "~")
    fixed, terms = [], []
    for part in split(right, "+"):
        part, *removed = split(part, "-")
        inner = part[1:-1] if part.startswith("(") and part.endswith(")") else ""
        bar = next((bar for bar in ("||", "|") if len(split(inner, bar)) == 2), None)
        fixed.append(" - ".join([part if bar is None else "", *removed]))
        if bar is not None:
            effects, grouping = split(inner, bar)
            factors: list[str] = []
            for level in split(grouping, "/"):  # a/b is a, and b within a
                factors += [name.strip("`") for name in split(level, ":")]
                terms.append(RandomTerm(effects, tuple(factors), bar == "|"))
    return " ~ ".join([*left, " + ".join(filter(None, fixed)) or "1"]), terms
