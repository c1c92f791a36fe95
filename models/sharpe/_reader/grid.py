"""From a file's bytes to rows of cells."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

import numpy as np

from .cells import date_text, is_number
from .errors import ReadError, at
from .rows import MOST_BYTES, MOST_CELLS, MOST_ROWS, Grid, collect, narrowed, too_large
from .workbook import read_workbook

_SAMPLE_CHARACTERS = 2**22
_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 30
_DELIMITERS = "\t;|,"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(source: str, content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if encoding is None and max(even, odd) > len(content[:2000]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff"), []
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise at(
                source, f"the text cannot be read as {encoding} ({error}); set --encoding."
            ) from None
    note = (
        "The text is not UTF-8, and was read as Windows-1252; if names look wrong, set --encoding."
    )
    return content.decode("cp1252", errors="replace"), [note]


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def _is_decimal_column(lines: list[str]) -> bool:
    """Whether this is one column of numbers like 0,012, which commas must not split."""
    numeric = [i for i, line in enumerate(lines) if is_number(line)]
    if not numeric or (numeric[0] and "," in lines[numeric[0] - 1]):
        return False
    return 2 * len(numeric) > len(lines) - numeric[0] and not any(
        re.match(r"\d{4,},", lines[i]) for i in numeric
    )


def _delimiter(text: str) -> str:
    """The rarest separator that splits about as many rows into values as any does."""
    lines = list(
        islice(filter(None, map(str.strip, io.StringIO(text, newline=None))), _SAMPLE_ROWS)
    )
    scores = {}
    for delimiter in _DELIMITERS:
        rows = (
            [narrowed(cell.strip()) for cell in line[:2000].split(delimiter)[:_SAMPLE_CELLS]]
            for line in lines
        )
        scores[delimiter] = sum(
            len(row) > 1 and any(is_number(c.strip('"')) or date_text(c.strip('"')) for c in row)
            for row in rows
        )
    best = next(d for d in _DELIMITERS if 2 * scores[d] >= max(scores.values()))
    return "\t" if best == "," and _is_decimal_column(lines) else best


def _require_few_cells(source: str, text: str, delimiter: str) -> None:
    """Count first, since parsed cells take many times the memory of their text."""
    lines = max(text.count("\n"), text.count("\r"))
    separators = text.count(delimiter)
    if lines + separators > MOST_CELLS and ('"' in text or delimiter == " "):
        separators, quotes = 0, 0
        for start in range(0, len(text), _SAMPLE_CHARACTERS):
            piece = text[start : start + _SAMPLE_CHARACTERS].encode("utf-32-le", "replace")
            codes = np.frombuffer(piece, "<u4")
            inside = (quotes + np.cumsum(codes == ord('"'), dtype=np.uint8)) % 2
            splits = (codes == ord(delimiter)) & (inside == 0)
            if delimiter == " ":  # a run of spaces is one separator
                splits[1:] &= codes[:-1] != ord(" ")
            separators, quotes = separators + int(splits.sum()), int(inside[-1])
    if lines + separators > MOST_CELLS or lines > MOST_ROWS:
        raise too_large(source, "the table is too large")


def _text_file(source: str, content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    text, notes = _decode(source, content, encoding)
    if "\0" in text:
        raise at(source, "this is not a text file or an xlsx workbook; save it as CSV or xlsx.")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    delimiter = delimiter or (declared[1] if declared else _delimiter(text[:_SAMPLE_CHARACTERS]))
    _require_few_cells(source, text, delimiter)
    try:
        rows = collect(source, islice(_split(text, delimiter), bool(declared), None))
    except csv.Error as error:
        raise at(
            source, f"the text is not a table ({error}); look for an unclosed quotation mark."
        ) from None
    for row in rows:
        if any(
            str(cell).count("\n") > 1 and re.search(r"\n.*\d.*\n", str(cell))
            for cell in row.cells[-1:]
        ):
            raise at(
                source, "a quotation mark is never closed, and hides rows; remove it.", row.number
            )
    return Grid(rows, delimiter, notes)


def read_grid(
    source: str, file: BinaryIO, sheet: str | None, encoding: str | None, delimiter: str | None
) -> Grid:
    """The rows of a CSV, TSV or xlsx file, recognised by its content."""
    content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise too_large(source, "the file is too large")
    if isinstance(content, str):
        content, encoding = content.encode(), "utf-8"
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise at(source, "this is an old or protected Excel file; save it as xlsx or CSV.")
    if not content.startswith(b"PK\x03\x04"):
        return _text_file(source, content, encoding, delimiter)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on styles that we do not read
            return read_workbook(source, content, sheet)
    except ReadError:
        raise
    except Exception as error:  # a damaged archive fails in too many ways to list
        raise at(source, f"the workbook is damaged ({error}); save it again.") from None
