"""Dates in other languages, by the names that Babel has from the Unicode CLDR.

A whole column is read in one language, since a word can be two months in two of them: "listopada"
is October in Croatian and November in Polish. A parser of single dates cannot tell.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import cache

from .cells import Cell, text

# Loading every language takes seconds, so these are tried first.
_COMMON = "de fr es it pt nl ru uk pl cs hr sv da nb fi tr hu ro el id ja zh ko".split()
_TIME = re.compile(r"(,? +|T)\d\d?:\d\d.*")
_WORD = re.compile(r"[^\s\d.,/'’()\-–‎‏،]+")
_ENGLISH_MARKS = {"q", "m", "st", "nd", "rd", "th"}  # 2024Q1, 2024M01, 1st
_ENGLISH = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # as `date_text` takes them

# The month of each word; 0 for those that name none, such as weekdays, "de" and "г.".
_Language = dict[str, int]


def _plain(spelt: str) -> str:
    letters = unicodedata.normalize("NFKD", spelt.casefold().replace("ı", "i"))
    return re.sub("[\u0300-\u036f]", "", letters)


def _words(spelt: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(_plain(_TIME.sub("", spelt))))


@cache
def _language(name: str) -> _Language:
    from babel import Locale
    from babel.dates import format_date

    locale = Locale.parse(name)
    forms = [(c, w) for c in ("format", "stand-alone") for w in ("wide", "abbreviated")]
    patterns = [*locale.date_formats.values(), *locale.datetime_skeletons.values()]
    literals = [re.sub(r"%\(\w+\)s", " ", pattern.format) for pattern in patterns]
    days = [day for context, width in forms for day in locale.days[context][width].values()]
    filler = {word for spelt in literals + days for word in _words(spelt)}
    # Some scripts join the weekday to its neighbour.
    weeks = [
        [format_date(date(2021, k, day), "full", locale) for day in range(1, 8)] for k in (1, 6)
    ]
    filler |= set(_words(" ".join(weeks[0]))) & set(_words(" ".join(weeks[1])))
    filler |= _ENGLISH_MARKS if name == "en" else set()
    meanings: dict[str, set[int]] = {}
    for context, width in forms:
        for month, spelt in locale.months[context][width].items():
            for word in _words(spelt):
                meanings.setdefault(word, set()).add(month)
    # A word in several months' names, such as the 月 of 6月, leaves the month to the digits.
    named = {word: min(months) if len(months) == 1 else 0 for word, months in meanings.items()}
    return dict.fromkeys(filler, 0) | named


def _stages() -> Iterator[Sequence[str]]:
    yield ["en"]
    yield _COMMON
    from babel.localedata import locale_identifiers

    variants = r"[a-z]{2}(_[A-Z][a-z]{3})?|fil|de_AT|ar_(SY|MA|DZ)"
    yield sorted(name for name in locale_identifiers() if re.fullmatch(variants, name))


def _month(word: str, language: _Language) -> int | None:
    """People shorten names in their own ways: März is Mär or Mrz."""
    if word in language or len(word) < 3:
        return language.get(word)
    for pattern in (re.escape(word), ".*".join(map(re.escape, word))):
        if found := {k for name, k in language.items() if k and re.match(pattern, name)}:
            return min(found) if len(found) == 1 else None
    return None


def _meaning(words: tuple[str, ...], language: _Language) -> int | None:
    """The month, 0 if the digits hold it, or ``None`` if a word is foreign."""
    months = [_month(word, language) for word in words]
    # A weekday may be spelt like a month, but it comes first.
    return None if None in months else next(filter(None, reversed(months)), 0)


def _meanings(phrases: Counter[tuple[str, ...]]) -> dict[tuple[str, ...], int]:
    """What the likeliest language makes of the phrases; nothing if it is English, or in doubt."""
    best: list[dict[tuple[str, ...], int]] = [{}]
    most, is_english = 0, False
    for names in _stages():
        for name in names:
            language = _language(name)
            if 2 * sum(language.keys() >= set(words) for words in phrases) < len(phrases):
                continue  # shortened names are guessed only among known ones
            read = {words: _meaning(words, language) for words in phrases}
            known = {words: month for words, month in read.items() if month is not None}
            count = sum(phrases[words] for words in known)
            if count > most:
                best, most, is_english = [known], count, name == "en"
            elif count == most and not is_english:
                best.append(known)
        if most == phrases.total():
            break
    is_clear = 4 * most >= 3 * phrases.total() and all(other == best[0] for other in best)
    return best[0] if is_clear and not is_english else {}


def _in_english(spelt: str, month: int) -> str:
    digits = [f"{int(run):0{len(run)}d}" for run in re.findall(r"\d+", _TIME.sub("", spelt))]
    if month:
        return " ".join([*digits[:-1], _ENGLISH[month - 1], *digits[-1:]])
    if not any(len(run) == 4 for run in digits):
        return spelt  # nothing shows which is the year
    return ("." if len(digits) == 3 and re.search(r"\d\. ?\d", spelt) else "-").join(digits)


def translate(cells: Iterable[str]) -> dict[Cell, Cell]:
    """The English for each of a column's dates that needs it, and can be read."""
    words = {cell: found for cell in set(cells) if (found := _words(cell))}
    phrases = Counter(words.values())
    if not phrases or len(phrases) > 200:  # more than months times weekdays
        return {}
    months = _meanings(phrases)
    return {c: _in_english(c, months[found]) for c, found in words.items() if found in months}


def months_named(cells: Sequence[Cell]) -> list[int | None]:
    """The month that each heading names, if at least six of them name different ones."""
    spelt = [_plain(text(cell)).strip(". ") for cell in cells]
    initials = "".join(word if len(word) == 1 else "?" for word in spelt)
    if (start := initials.find("jfmamjjasond")) >= 0:
        return [k - start + 1 if 0 <= k - start < 12 else None for k in range(len(cells))]

    def read(word: str, language: _Language) -> int | None:
        if not (found := _words(word)):
            return None
        month, digits = _meaning(found, language), re.findall(r"\d+", word)
        if month == 0 and len(digits) == 1 and 1 <= int(digits[0]) <= 12:
            return int(digits[0])
        return None if digits else month or None

    best: list[int | None] = [None] * len(cells)
    for names in _stages():
        for name in names:
            months = [read(word, _language(name)) for word in spelt]
            best = months if len(set(months)) > len(set(best)) else best
        if len(set(best) - {None}) == 12:
            break
    return best if len(set(best) - {None}) >= 6 else [None] * len(cells)
