"""The text of a formula: its tokens and parts, and lme4's random terms."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import tangent as tg

_STRING = r"\"(?:\\.|[^\"\\])*\"|'(?:\\.|[^'\\])*'"
_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?"
_OPERATOR = r"%%|%/%|%in%|\*\*|\|\||&&|[=!<>]="
_TOKEN = re.compile(
    rf"`[^`]*`|Q\(\s*(?:{_STRING})\s*\)|{_STRING}|{_NUMBER}|[^\W\d][\w.]*(?:\s*\()?|{_OPERATOR}|.",
    re.S,
)


class RandomTerm(NamedTuple):
    """``(effects | a:b)``, or with ``||`` uncorrelated ones."""

    effects: str
    factors: tuple[str, ...]
    correlated: bool = True
    part: str = ""  # the parameter whose formula has it, unless that is the main one


def tokens(text: str) -> Iterator[tuple[str, str]]:
    """Each token, with the brackets that are open around it. A function's name ends in ``(``."""
    inside = ""
    for token in _TOKEN.findall(text):
        if token in (")", "}", "]"):
            inside = inside[:-1]
        yield token, inside
        if token.endswith(("(", "{", "[")):
            inside += token[-1]


def pieces(text: str, *separators: str) -> list[tuple[str, str]]:
    """The parts between the separators outside all brackets, each after its own separator."""
    parts = [["", ""]]
    for token, inside in tokens(text):
        if token in separators and not inside:
            parts.append([token, ""])
        else:
            parts[-1][1] += token
    return [(separator, part.strip()) for separator, part in parts]


def split(text: str, separator: str) -> list[str]:
    """At each separator that is outside all brackets."""
    return [part for _, part in pieces(text, separator)]


def bracketed(text: str, brackets: str = "()") -> str | None:
    """What is inside, if one pair of brackets holds all of the text."""
    outer = "".join(token for token, inside in tokens(text) if not inside)
    return text[1:-1].strip() if outer == brackets else None


def sides(formula: str) -> tuple[str, str]:
    """The response and the terms."""
    if not isinstance(formula, str):
        raise tg.ModelError(f'The formula must be a string such as "y ~ x", not {formula!r}.')
    parts = split(formula, "~")
    if len(parts) != 2 or not parts[0]:
        raise tg.ModelError(f"The formula {formula!r} needs one numeric response before `~`.")
    return parts[0], parts[1]


def plain(name: str) -> str:
    """A name without regard to spacing, quoting or the spelling of a power."""
    return re.sub(r"[\s`]", "", name).replace("^", "**").replace('"', "'")


def right_side(formula: str, parameter: str) -> str:
    """The terms of a further parameter's formula, which has no response."""
    parts = split(formula, "~") if isinstance(formula, str) else []
    if parts[:-1] not in ([""], [parameter]):
        raise tg.ModelError(f'The formula for {parameter!r} must be like "~ x", not {formula!r}.')
    return parts[-1]


def random_terms(right: str, parameter: str = "") -> tuple[str, list[RandomTerm]]:
    """Terms in lme4's notation without the random ones, and those."""
    fixed, terms = "", []
    for sign, part in pieces(right, "+", "-"):
        inner = bracketed(part) or ""
        bar = next((bar for bar in ("||", "|") if len(split(inner, bar)) == 2), None)
        if bar is None or sign == "-":
            fixed += f" {sign} {part}"
            continue
        effects, grouping = split(inner, bar)
        factors: list[str] = []
        for level in split(grouping, "/"):  # a/b is a, and b within a
            factors += split(bracketed(level) or level, ":")
            terms.append(RandomTerm(effects, tuple(factors), bar == "|", parameter))
    return fixed.strip() or "1", terms
