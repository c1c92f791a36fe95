"""A table for a paper, in LaTeX, in Markdown or as a DataFrame."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from .report import Report, Reported

if TYPE_CHECKING:
    import pandas as pd

_NAMES = {"wald": "Wald", "rstar": "r*", "wstar": "w*", "lugannani-rice": "Lugannani–Rice"}
_IN_LATEX = {"r": "$r$", "rstar": "$r^*$", "w": "$w$", "wstar": "$w^*$", "n": "$n$"}
_LATEX = str.maketrans(
    {own: "\\" + own for own in "&%$#_{}"}
    # After a row's end, LaTeX would read these as its options.
    | {own: "{" + own + "}" for own in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "–": "--",
    }
)


def _latex(text: str) -> str:
    return " ".join(text.split()).translate(_LATEX)


def _latex_number(cell: str) -> str:
    return "$" + cell.replace("inf", r"\infty") + "$" if cell else "--"


def _markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|$~])", r"\\\1", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def designs_of(grid: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A grid with its arrays as text, and the columns that tell its designs apart."""
    known = ["design", "n", *(name for name in grid if str(name).startswith("true_")), "value"]
    names = [name for name in known if name in grid]
    grid = grid.assign(
        **{
            name: grid[name].map(lambda own: str(own) if np.ndim(own) else np.array(own).item())
            for name in names
            if name != "design"
        }
    )
    varying = [name for name in names[:-1] if grid[name].nunique() > 1] or names[:1]
    follows = len(grid.drop_duplicates(varying)) == len(grid.drop_duplicates(names))
    return grid, varying if follows else [*varying, "value"]


class WideTable(Reported):
    """Designs down and methods across. Made by `wide_table`. Names are always written as text.

    Attributes
    ----------
    title, note
        What the table shows; and its Monte Carlo errors, replications and failures.
    """

    def __init__(
        self, values: pd.DataFrame, errors: pd.DataFrame, title: str, note: str, digits: int
    ) -> None:
        self._values, self._errors, self._digits = values, errors, digits
        self.title, self.note = title, note

    def to_frame(self, *, errors: bool = False) -> pd.DataFrame:
        """The numbers, not rounded.

        Parameters
        ----------
        errors
            Give their Monte Carlo errors instead.

        Returns
        -------
        pandas.DataFrame
            With the note in ``attrs["note"]``.
        """
        table = (self._errors if errors else self._values).copy()
        table.attrs["note"] = self.note
        return table

    def _cells(self) -> pd.DataFrame:
        return self._values.map(lambda own: "" if np.isnan(own) else f"{own:z.{self._digits}f}")

    def _rows(self) -> tuple[list[list[str]], list[list[str]]]:
        """The heading, with a name for each level of the columns; and the body."""
        index, columns = self._values.index.to_frame(), self._values.columns.to_frame()
        heading = [[name.removeprefix("true_")] for name in index]
        heading += [
            [own[0], *(name.replace("_", " ") for name in own[1:])] for own in columns.to_numpy()
        ]
        pairs = zip(index.itertuples(index=False), self._cells().to_numpy().tolist(), strict=True)
        return heading, [[*map(_label, design), *cells] for design, cells in pairs]

    def to_markdown(self) -> str:
        """A table with the title above it, and the note below.

        Returns
        -------
        str
            In GitHub's and Pandoc's form.
        """
        heading, body = self._rows()
        names = [" ".join(_NAMES.get(part, part) for part in own) for own in heading]
        designs = self._values.index.nlevels
        rule = [":--"] * designs + ["--:"] * (len(names) - designs)
        rows = [map(_markdown, names), rule, *(map(_markdown, row) for row in body)]
        lines = ["| " + " | ".join(row) + " |" for row in rows]
        return "\n".join([_markdown(self.title), "", *lines, "", _markdown(self.note)])

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """A ``table``, with the note beneath it. It needs the package ``booktabs``.

        Parameters
        ----------
        caption
            Plain text, in place of the title.
        label
            To refer to it by.

        Returns
        -------
        str
            The LaTeX.
        """
        heading, body = self._rows()
        designs = self._values.index.nlevels
        names = [
            " ".join(_IN_LATEX.get(part) or _latex(_NAMES.get(part, part)) for part in own)
            for own in heading
        ]
        rows = [[*map(_latex, row[:designs]), *map(_latex_number, row[designs:])] for row in body]
        first, *others = (" & ".join(row) + r" \\" for row in (names, *rows))
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{_latex(caption or self.title)}}}"]
        lines += [rf"\label{{{re.sub(r'[^A-Za-z0-9:._-]', '-', label)}}}"] if label else []
        lines += [rf"\begin{{tabular}}{{{'l' * designs}{'r' * (len(names) - designs)}}}"]
        lines += [r"\toprule", first, r"\midrule", *others, r"\bottomrule", r"\end{tabular}"]
        lines += [rf"\par\smallskip{{\footnotesize {_latex(self.note)}\par}}", r"\end{table}"]
        return "\n".join(lines)

    def _report(self) -> Report:
        from pandas import DataFrame

        heading, body = self._rows()
        names = [" ".join(_NAMES.get(part, part) for part in own) for own in heading]
        return Report(self.title, DataFrame(body, [""] * len(body), names), [self.note])
