"""From a file's bytes to rows of cells."""

import csv
import io
import os
import re
from contextlib import nullcontext
from itertools import islice
from typing import Any

import chardet
import numpy as np

from .cells import date_text, is_number
from .errors import Refusal
from .table import MOST_BYTES, MOST_CELLS, MOST_ROWS, Grid, collect, narrowed, too_large
from .workbook import read_workbook

_SAMPLE_CHARACTERS, _SAMPLE_ROWS, _SAMPLE_CELLS = 2**22, 200, 30
_DELIMITERS = "\t;|,"
# A table has too few words to tell one code page from another, so only the commonest is offered.
_ENCODINGS = "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252".split()


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    if encoding:
        try:
            return content.decode(encoding), []
        except (UnicodeError, LookupError) as error:
            problem = f"the text cannot be read as {encoding} ({error}); set --encoding."
            raise Refusal(problem) from None
    found = chardet.detect(content, max_bytes=MOST_BYTES, include_encodings=_ENCODINGS)
    name = found["encoding"] or "Windows-1252"  # it has no answer among control characters
    note = f"The text is not UTF-8, and was read as {name}; if names look wrong, set --encoding."
    is_guess = name == "Windows-1252" and not content.isascii()
    return content.decode(name, "replace"), [note] * is_guess


def _is_decimal_column(lines: list[str]) -> bool:
    """Whether this is one column of numbers like 0,012, which commas must not split."""
    numeric = [i for i, line in enumerate(lines) if is_number(line)]
    if not numeric or (numeric[0] and "," in lines[numeric[0] - 1]):
        return False
    has_dates = any(re.match(r"\d{4,},", lines[i]) for i in numeric)
    return 2 * len(numeric) > len(lines) - numeric[0] and not has_dates


def _splits_into_values(line: str, delimiter: str) -> bool:
    cells = [narrowed(cell.strip()).strip('"') for cell in line.split(delimiter)[:_SAMPLE_CELLS]]
    return len(cells) > 1 and any(is_number(cell) or date_text(cell) for cell in cells)


def _delimiter(text: str) -> str:
    """The rarest separator that splits about as many rows into values as any does.

    Sniffers go by regularity alone, and so split ``0,012;0,034`` at its commas.
    """
    stripped = map(str.strip, io.StringIO(text[:_SAMPLE_CHARACTERS], newline=None))
    lines = [line[:2000] for line in islice(filter(None, stripped), _SAMPLE_ROWS)]
    scores = {d: sum(_splits_into_values(line, d) for line in lines) for d in _DELIMITERS}
    best = next(d for d in _DELIMITERS if 2 * scores[d] >= max(scores.values()))
    return "\t" if best == "," and _is_decimal_column(lines) else best


def _require_few_cells(text: str, delimiter: str) -> None:
    """Count first, since parsed cells take many times the memory of their text."""
    lines, separators = max(text.count("\n"), text.count("\r")), text.count(delimiter)
    if lines + separators > MOST_CELLS:
        codes = np.frombuffer(text.encode("latin-1", "replace"), np.uint8)
        is_quoted = np.logical_xor.accumulate(codes == ord('"'))
        is_quoted[1:] |= (codes[:-1] == ord(" ")) & (delimiter == " ")  # a run is one separator
        separators -= int(np.count_nonzero(is_quoted & (codes == ord(delimiter))))
    if lines + separators > MOST_CELLS or lines > MOST_ROWS:
        raise too_large()


def _text_file(content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    text, notes = _decode(content, encoding)
    text = text.lstrip("\ufeff")
    if "\0" in text:
        raise Refusal("this is not a text file or an xlsx workbook; save it as CSV or xlsx.")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    delimiter = delimiter or (declared[1] if declared else _delimiter(text))
    _require_few_cells(text, delimiter)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = collect((reader.line_num, cells) for cells in islice(reader, bool(declared), None))
    except csv.Error as error:
        problem = f"the text is not a table ({error}); look for an unclosed quotation mark."
        raise Refusal(problem) from None
    for row in rows:
        if re.search(r"\n[^\d\n]*\d.*\n", str(row.cells[-1])):
            problem = "a quotation mark is never closed, and hides rows; remove it."
            raise Refusal(problem, row.number)
    return Grid(rows, delimiter, notes)


def read_grid(source: Any, sheet: str | None, encoding: str | None, delimiter: str | None) -> Grid:
    """The rows of a CSV, TSV or xlsx file, recognised by its content."""
    is_path = isinstance(source, str | os.PathLike)
    try:
        with open(source, "rb") if is_path else nullcontext(source) as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise Refusal(f"the file cannot be read ({error.strerror}).") from None
    if len(content) > MOST_BYTES:
        raise too_large("the file is too large")
    if isinstance(content, str):
        content, encoding = content.encode(), "utf-8"
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise Refusal("this is an old or protected Excel file; save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, sheet)
    return _text_file(content, encoding, delimiter)
