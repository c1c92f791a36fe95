"""Files as people save them must read as the clean file does, or be refused by name."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tangent_models.sharpe import ReadError, read_returns

DATES = pd.date_range("2023-09-30", periods=6, freq="ME")
VALUES = np.array(
    [
        [0.012, -0.004],
        [-0.025, 0.031],
        [0.007, 0.015],
        [0.033, -0.011],
        [-0.001, 0.002],
        [0.019, 0.024],
    ]
)


def lines(
    date="%Y-%m-%d",
    number="{:.3f}".format,
    sep=",",
    header=("Date", "Fondé", "Market"),
    dates=DATES,
):
    rows = [
        [d.strftime(date)] * bool(date) + [number(v) for v in row]
        for d, row in zip(dates, VALUES, strict=True)
    ]
    return [sep.join(row) for row in [header[not date :], *rows]]


def read(rows, encoding_used="utf-8", end="\n", **options):
    return read_returns(io.BytesIO(end.join(rows).encode(encoding_used)), **options)


def assert_clean(found, dated=True):
    assert_allclose(found.table, VALUES, atol=1e-12)
    assert list(found.table) == ["Fondé", "Market"]
    assert not dated or list(found.table.index.strftime("%Y%m")) == list(DATES.strftime("%Y%m"))


def test_a_row_of_units_under_the_names():
    header, *rows = lines()
    assert_clean(read([header, ",-,-", *rows]))
    header, *rows = lines(number=lambda v: f"{100 * v:.1f}")
    rows = [header, "yyyy-mm-dd,%,(in %)", *rows]
    assert_clean(read(rows))
    assert_clean(read(rows, kind="returns"))
    assert_allclose(read(rows, columns=["market"]).table["Market"], VALUES[:, 1])
    with pytest.raises(ReadError, match="leave out --prices"):
        read(rows, kind="prices")


def test_a_unit_belongs_to_its_own_column():
    rows = [f"{d:%Y-%m-%d},{a:.3f},{100 * b:.1f}" for d, (a, b) in zip(DATES, VALUES, strict=True)]
    assert_clean(read(["Date,Fondé,Market", ",,%", *rows]))
    assert_clean(read(["Fondé,Market", ",%", *rows]))
    assert_clean(read(["Date,Fondé,Market", ",fraction,%", *rows]))
    titled = read(["Fund:,Alpha,2024", "Date,Fondé,%", *rows])
    assert list(titled.table) == ["Fondé", "%"]
    assert_allclose(titled.table, VALUES)


def comma(value):
    return f"{value:.3f}".replace(".", ",")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, end):
    assert_clean(read(lines(), encoding, end))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["Ação", "Rendite Ø März", "Fund £", "BMW Crédit"])
def test_a_short_file_is_not_taken_for_another_script(name, encoding):
    found = read([name, *map(str, VALUES[:4, 0])], encoding)
    assert list(found.table) == [name]
    assert ("Windows-1252" in " ".join(found.notes)) == (encoding == "cp1252")


def test_plain_text_gets_no_note_on_its_encoding():
    assert read(lines("%B %Y", header=("Date", "Fund", "Market"))).notes == ()


def test_an_accent_far_down_the_file_decides_the_encoding():
    rows = ["Fund", *map(str, np.tile(VALUES[:, 0], 8000)), "oublié", "0.01"]
    with pytest.raises(ReadError, match="'oublié' is text"):
        read(rows, "cp1252")


def test_decimal_commas_do_not_separate_columns_that_have_no_names():
    assert_allclose(read(lines("", comma, ";")[1:]).table, VALUES)


@pytest.mark.parametrize(
    ("number", "sep"),
    [
        (comma, ";"),
        (comma, "\t"),
        (lambda v: f'"{comma(v)}"', ","),
        (lambda v: f"{100 * v:.1f}%", ","),
        (lambda v: f"{100 * v:+.1f}\u00a0%".replace(".", ","), ";"),
        (lambda v: f"({-v})" if v < 0 else f" {v} ", ","),
        (lambda v: f"({-100 * v:.1f}%)" if v < 0 else f"{100 * v:.1f}%", "|"),
        (lambda v: f"{v:.2E}".replace("-", "\u2212", int(v < 0)), ","),
    ],
)
def test_spellings_of_numbers(number, sep):
    assert_clean(read(lines(number=number, sep=sep)))


@pytest.mark.parametrize(
    "form",
    [
        *["%Y%m", "%Y%m%d", "%Y-%m", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%b-%y", "%B %Y", "%m/%Y"],
        *[
            '"%b %d, %Y"',
            "%d-%b-%y",
            "%Y/%m/%d 00:00:00",
            "%Y-%m-%dT00:00:00-05:00",
            "%YM%m",
            "%Y,%m",
        ],
    ],
)
def test_spellings_of_dates(form):
    header = ("Year,Month" if form == "%Y,%m" else "Date", "Fondé", "Market")
    found = read(lines(form, header=header))
    assert_clean(found)
    assert (found.frequency, found.periods_per_year) == ("monthly", 12)


def test_titles_notes_and_order():
    header, *rows = lines(header=(" date ", "  Fondé", "Market "))
    above = ["Performance report, 2024", "As of,2024-03-01", "Risk-free,0.002", ",,"]
    below = ["", "Average,0.0075,0.0095", "Source: our own records, 2024."]
    assert_clean(found := read([*above, header, *rows[:2:-1], ",,", *rows[2::-1], *below]))
    assert "newest row is first" in " ".join(found.notes)
    assert list(read([header, *rows], columns=["FONDÉ "]).table) == ["Fondé"]


def test_no_dates():
    assert_clean(read(lines("")), dated=False)
    for header in (["Fund"], []):
        assert_allclose(read([*header, *map(comma, VALUES[:, 0])]).table, VALUES[:, :1])


@pytest.mark.parametrize(
    ("spell", "sep"),
    [
        (lambda p: f'"${p:,.8f}"', ","),
        (lambda p: f"{p:,.8f} €".translate(str.maketrans(",.", ".,")), ";"),
        (lambda p: f"CHF {p:,.8f}".replace(",", "'"), "\t"),
    ],
)
def test_prices(spell, sep):
    prices = 990 * np.cumprod(np.vstack([[1, 2], 1 + VALUES]), axis=0)
    dates = pd.date_range("2023-08-31", periods=7, freq="ME")
    rows = [
        sep.join([f"{d:%Y-%m-%d}", *map(spell, row)]) for d, row in zip(dates, prices, strict=True)
    ]
    found = read([sep.join(["Date", "Fondé", "Market"]), *rows[::-1]], kind="prices")
    assert_allclose(found.table, VALUES, atol=1e-10)


def test_workbook(tmp_path):
    table = pd.DataFrame(VALUES, DATES.rename("Date"), ["Fondé", "Market"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        pd.DataFrame({"Read me": ["Monthly returns"]}).to_excel(
            writer, sheet_name="About", index=False
        )
        table.to_excel(writer, sheet_name="Data", startrow=3, startcol=1)
    assert_clean(read_returns(tmp_path / "book.xlsx"))


def test_late_start_and_early_end():
    rows = lines()
    rows[1], rows[-1] = "2023-09-30,,-0.004", "2024-02-29,0.019"
    assert read(rows).table.isna().sum().tolist() == [1, 1]


CLOSES = [100.0, 101.5, 99.0, 103.0]


@pytest.mark.parametrize(
    "header",
    [
        ["Date,Open,High,Low,Close,Adj Close,Volume"],
        ["Price,Open,High,Low,Close,Adj Close,Volume", "Ticker" + ",ABC" * 6, "Date,,,,,,"],
    ],
)
def test_yahoo_layout(header):
    found = read(
        [*header, *(f"2024-01-0{2 + i},1,2,1,2,{close},{i}00" for i, close in enumerate(CLOSES))]
    )
    assert_allclose(found.table["Adj Close"], np.diff(CLOSES) / CLOSES[:-1])
    assert (list(found.table), found.description) == (["Adj Close"], "daily prices, not in percent")


FRENCH = """This file was created using a made-up database, 2024.
The 1-month bill rate is made up, too.

,Mkt-RF,SMB,RF
202310,   -3.19,  -99.99,    0.47
202311,    8.84,   -0.02,    0.44
202312,    4.87,    6.34,    0.43
202401,    0.71,   -5.09,    0.47

 Annual Factors: January-December
,Mkt-RF,SMB,RF
  2022,  -21.60,   -6.95,    1.43
  2023,   21.69,   -3.24,    4.95

Copyright 2024 nobody
"""


def test_kenneth_french_layout():
    found = read(FRENCH.splitlines(), risk_free="rf")
    assert_allclose(
        found.table.T, np.array([[-3.19, 8.84, 4.87, 0.71], [np.nan, -0.02, 6.34, -5.09]]) / 100
    )
    assert_allclose(found.risk_free, [0.0047, 0.0044, 0.0043, 0.0047])
    assert found.description == "monthly returns, in percent"


def changed(row, text):
    rows = lines()
    rows[row - 1 : row] = [text] * bool(text)
    return rows


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(4, "2023-11-30,,0.015"), "row 4, column 'Fondé'.*gap.*--allow-gaps"),
        (changed(4, ""), "row 4, column 'Fondé'.*dates are missing"),
        (changed(4, "2023-10-31,0.007,0.015"), "row 4, column 'Date'.*duplicate of row 3"),
        (changed(4, "2023-11-30,0.007,oops"), "row 4, column 'Market'.*'oops' is text"),
        (changed(2, "2023-09-30,tbc,tbc"), "row 2, column 'Fondé'.*'tbc' is text"),
        (changed(4, "2023-11-31,0.007,0.015"), "row 4.*not a valid date"),
        (changed(7, "2O24-02-29,0.019,0.024"), "row 7.*not a date"),
        (changed(2, "2O23-09-30,0.012,-0.004"), "row 2.*correct its date"),
        (changed(4, "2023-11-30,0,007,0.015"), "row 4.*4 cells"),
        (changed(4, '2023-11-30,"0.007,0.015'), "quotation mark"),
        (changed(4, "2023-11-30,0.7%,0.015"), "no % sign"),
        (changed(1, "Date,Fund,Fund"), "two columns"),
        (lines(number=lambda v: f"{100 + v:.2f}"), "look like prices.*--prices"),
        (lines(number=lambda v: f"{100 * v:.1f}"), "look like percentages.*--percent"),
        (lines(number=lambda v: "0.001"), "constant"),
        (lines(number=lambda v: f"1,{100 + 1000 * v:03.0f}", sep="\t"), "--decimal"),
        (lines("%d/%m/%Y", dates=pd.date_range("2024-01-01", periods=6, freq="MS")), "--day-first"),
        (["Fund", "0.01", "abc", "0.02", "0.03", "-0.01"], "row 3.*'abc' is text"),
        (["nothing here"], "no rows of numbers"),
        ([], "no rows of numbers"),
    ],
)
def test_refusals(rows, message):
    with pytest.raises(ReadError, match=message):
        read(rows)


def test_flags_settle_what_is_ambiguous():
    assert_clean(read(lines(number=lambda v: f"{100 * v:.1f}"), percent=True))
    assert_clean(read(lines(number=lambda v: f"{1 + v:.3f}"), kind="gross"))
    assert read(changed(4, ""), allow_gaps=True).table.shape == (5, 2)
    firsts = lines("%d/%m/%Y", dates=pd.date_range("2024-01-01", periods=6, freq="MS"))
    assert read(firsts, day_first=True).frequency == "monthly"
    with pytest.raises(ReadError, match="The columns are 'Fondé', 'Market'"):
        read(lines(), columns=["Index"])


def test_size_limits(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(201 * 10**6)
    with zipfile.ZipFile(
        tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(201 * 10**6))
    for name in ("huge.csv", "packed.xlsx"):
        with pytest.raises(ReadError, match=r"too large.*200 MB"):
            read_returns(tmp_path / name)
