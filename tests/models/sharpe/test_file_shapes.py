"""Each kind of file must give the returns from which it was made."""

import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from babel.dates import format_date
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models.sharpe import ReadError, read_returns
from tangent_models.sharpe._command.arguments import parse
from tangent_models.sharpe._command.questions import questions, read, together

FILES = Path(__file__).parents[2] / "reference" / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
MONTHS = pd.date_range("2021-01-31", periods=24, freq="ME")
DAYS = pd.bdate_range("2024-05-06", periods=24)
A, B = np.random.default_rng(4).normal(0.01, 0.03, (2, 24)).round(4)
PRICES, OTHER = 100 * np.cumprod(1 + A), 50 * np.cumprod(1 + B)


def saved(*rows):
    return io.BytesIO("\n".join(";".join(map(str, row)) for row in rows).encode())


def columns(header, *values, **options):
    return read_returns(saved(header, *zip(*values, strict=True)), **options)


def iso(dates):
    return list(dates.strftime("%Y-%m-%d"))


RESAVED = {
    "plain": lambda text: text.encode(),
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "capitals": lambda text: text.upper().encode(),
    "empty rows": lambda text: text.replace("\n", "\r\n\r\n").encode(),
    "title": lambda text: f"Performance report\n\n{text}".encode(),
}


@pytest.mark.parametrize("form", RESAVED)
@pytest.mark.parametrize("name", EXPECTED)
def test_reference_files(name, form, tmp_path):
    path, expected = tmp_path / name, EXPECTED[name]
    content = (FILES / name).read_bytes()
    is_text = name.endswith("csv")
    path.write_bytes(RESAVED[form]((FILES / name).read_text("utf-8")) if is_text else content)
    options = parse([str(path), *expected["flags"]])
    found = list(questions(read(options), options))
    if "refusal_mentions" in expected:
        assert expected["refusal_mentions"] in found[0].error
        return
    for question, right in zip(found, expected["series"], strict=True):
        (series,) = question.series.values()
        assert right["name"] is None or question.name.lower() == right["name"].lower()
        assert len(series) == right["n"]
        assert series.mean() / series.std(ddof=0) == pytest.approx(right["estimate"], abs=1e-6)


@pytest.mark.parametrize("style", ["medium", "long", "full"])
@pytest.mark.parametrize("language", "de fr es pt ru pl cs hr fi hu tr el ja ko zh vi lt".split())
def test_languages(language, style):
    dates = [format_date(date, style, language) for date in MONTHS]
    found = columns(["?", "Fund"], dates[::-1], PRICES[::-1], kind="prices")
    assert list(found.table.index) == list(MONTHS[1:])
    assert_allclose(found.table["Fund"], A[1:], atol=1e-12)


@pytest.mark.parametrize(
    "dates",
    [
        [int(day.timestamp()) for day in DAYS],
        [1000 * int(day.timestamp()) for day in DAYS],
        [int(day.timestamp()) for day in DAYS.tz_localize("Asia/Tokyo")],
        [int(day.timestamp()) + 20 * 3600 for day in DAYS],
        (DAYS - pd.Timestamp("1899-12-30")).days,
    ],
)
def test_times_as_numbers_under_any_name(dates):
    found = columns(["Время", "Fund"], dates[::-1], PRICES[::-1], kind="prices")
    assert list(found.table.index) == list(DAYS[1:])
    assert (list(found.table), found.periods_per_year) == (["Fund"], 252)


def test_dates_that_cannot_be_read_are_never_ignored():
    weeks = [f"2023-W{week:02}" for week in range(24, 0, -1)]
    with pytest.raises(ReadError, match="not a date"):
        columns(["Неделя", "Fund"], weeks, PRICES, kind="prices")
    with pytest.raises(ReadError, match="not a date"):
        columns(["Date", "A", "Неделя", "B"], iso(DAYS), PRICES, weeks, OTHER, kind="prices")


def test_a_short_year_is_not_taken_for_the_day():
    with pytest.raises(ReadError, match="'24-05-06' could start with the year"):
        columns(["Date", "Fund"], DAYS.strftime("%y-%m-%d"), A)
    with pytest.raises(
        ReadError, match="could start with the year"
    ):  # or be the years 2001 to 2024
        columns(["Date", "Fund"], pd.date_range("2024-05-01", periods=24).strftime("%y-%m-%d"), A)
    for dates in (DAYS, MONTHS, pd.date_range("2001-12-31", periods=24, freq="YE")):
        assert list(columns(["Date", "A"], dates.strftime("%d-%m-%y"), A).table.index) == [*dates]


def test_own_dates_of_different_lengths_and_month_ends():
    business = iso(pd.date_range("2021-01-01", periods=24, freq="BME"))
    short, empty = slice(None, 5, -1), [""] * 6
    header = ["Date", "A", "", "Date", "B"]
    values = [iso(MONTHS)[short] + empty, [*A[short], *empty], [""] * 24, business, B]
    found = columns(header, *values)
    assert_allclose(found.table["B"], B)
    assert_allclose(found.table["A"], [np.nan] * 6 + list(A[6:]))


def test_start_and_end_dates_belong_to_one_series():
    starts = iso(MONTHS - pd.offsets.MonthBegin())
    assert_allclose(columns(["From", "To", "A"], starts, iso(MONTHS), A).table["A"], A)


def test_each_market_has_its_own_holidays(tmp_path):
    a = [*PRICES[:5], ".", *PRICES[6:]]
    path = tmp_path / "markets.csv"
    path.write_bytes(saved(["Date", "A", "B"], *zip(iso(DAYS), a, OTHER, strict=True)).read())
    options = parse([str(path), "--prices"])
    given = read(options)
    alone = {q.name: q.series[q.name] for q in questions(given, options)}
    assert_allclose(alone["B"], B[1:], atol=1e-12)
    common = pd.DataFrame({"A": PRICES, "B": OTHER}).drop(5).pct_change().iloc[1:]
    assert_allclose(alone["A"], common["A"], atol=1e-12)
    assert_allclose(together(given, ["A", "B"], options), common, atol=1e-12)


def test_a_missing_month_or_a_long_pause_is_still_a_gap():
    with pytest.raises(ReadError, match="gap"):
        columns(["Date", "A"], iso(MONTHS), [*PRICES[:5], "", *PRICES[6:]], kind="prices")
    with pytest.raises(ReadError, match="gap"):
        columns(["Date", "A"], iso(DAYS), [*PRICES[:5], *["."] * 12, *PRICES[17:]], kind="prices")


def test_factsheets():
    names = [format_date(date, "LLL", "de") for date in MONTHS[:12]]
    rows = [[2022, "Fonds", *A[12:], 0.5], ["", "Index", *B[12:], 0.5]]
    rows += [[2021, "Fonds", *A[:12], 0.5], ["", "Index", *B[:12], 0.5]]
    found = read_returns(saved(["Jahr", "", *names, "Gesamt"], *rows))
    assert_allclose(found.table[["Fonds", "Index"]].T, [A, B])
    on_its_side = columns(["Month", 2021, 2022], MONTHS[:12].strftime("%b"), A[:12], A[12:])
    assert_allclose(on_its_side.table.iloc[:, 0], A)
    with pytest.raises(ReadError, match="January to December"):
        read_returns(saved(["Year", *MONTHS[6:18].strftime("%b")], [2021, *A[:12]]))


def test_funds_in_rows_with_other_columns():
    header = ["Fund", "Currency", *MONTHS[::-1].strftime("%b %Y"), "YTD"]
    found = read_returns(saved(header, ["A", "USD", *A[::-1], 0.4], ["B", "USD", *B[::-1], 0.3]))
    assert_allclose(found.table[["A", "B"]].T, [A, B])


def test_long_format_with_a_rate_and_volumes():
    values = [[7] * 24 + [9] * 20, iso(MONTHS) + iso(MONTHS[4:]), [*A, *B[4:]], [0.001] * 44]
    found = columns(["permno", "date", "ret", "rf", "volume"], *values, range(44), risk_free="rf")
    assert_allclose(found.table[["7", "9"]].T, [A, [np.nan] * 4 + list(B[4:])])
    assert_allclose(found.risk_free, 0.001)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("total", [np.sum, np.mean, lambda x: np.prod(1 + x) - 1])
def test_unlabelled_totals(total, dated):
    values = [[*iso(MONTHS), ""], [*A, round(total(A), 4)], [*B, round(total(B), 4)]]
    found = columns(["Date", "A", "B"][not dated :], *values[not dated :])
    assert_allclose(found.table.T, [A, B])


def test_ordinary_returns_are_taken_whole():
    for seed in range(150):
        values = np.random.default_rng(seed).normal(0.01, 0.03, 12 + seed % 40).round(4)
        assert_allclose(columns(["A"], values).table["A"], values)


@pytest.mark.parametrize("base", [[], [0.0]])
def test_cumulative_returns(base):
    totals = [*base, *(np.cumprod(1 + A) - 1)]
    found = columns(
        ["A"], [f"{100 * total}%" for total in totals], kind="cumulative", newest_first=False
    )
    assert_allclose(found.table["A"], A, atol=1e-12)
    both = columns(["Return", "Cumulative"], A, totals[-24:])
    assert list(both.table) == ["Return"]


def test_a_smooth_rate_is_no_price():
    assert_allclose(columns(["RF"], np.linspace(0.001, 0.004, 24)).table.iloc[-1], 0.004)


def test_a_window_keeps_the_price_before_it_and_ignores_gaps_outside():
    prices = [PRICES[0], "", *PRICES[2:]]
    found = columns(["Date", "A"], iso(MONTHS), prices, kind="prices", start=2022, end="2022-06")
    assert_allclose(found.table["A"], A[12:18], atol=1e-12)
    with pytest.raises(ReadError, match="the dates run from"):
        columns(["Date", "A"], iso(MONTHS), A, start="2030")
    with pytest.raises(tg.ArgumentError, match="2024-01-31"):
        columns(["Date", "A"], iso(MONTHS), A, start="01/02/2022")


@pytest.mark.parametrize("rate", ["4.1%", 4.1, 0.041])
def test_annual_yields_beside_prices(rate):
    values = [iso(MONTHS), PRICES, [rate] * 24]
    found = columns(["Date", "A", "Bill"], *values, kind="prices", annual_risk_free="Bill")
    assert_allclose(found.risk_free, 1.041 ** (1 / 12) - 1)


def test_a_sheet_of_named_figures_is_passed_over():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [("Figure", "A"), ("Return", 0.1), ("Risk", 0.2), ("Best", 0.05), ("Worst", -0.1)]:
        book.active.append(row)
    page = book.create_sheet("Sheet2")
    for row in [("Date", "A"), *zip(MONTHS, A, strict=True)]:
        page.append(row)
    book.save(content)
    assert_allclose(read_returns(io.BytesIO(content.getvalue())).table["A"], A)


def test_cells_are_counted_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr("csv.reader", lambda *_, **__: pytest.fail("parsed"))
    with pytest.raises(ReadError, match="too large"):
        read_returns(io.BytesIO((b"1," * 999 + b"1\n") * 31_000))


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p"])
def test_times_within_days(spelling):
    moments = pd.date_range("2024-05-13 09:00", periods=24, freq="90min")
    found = columns(["Time", "Fund"], moments.strftime(spelling)[::-1], A[::-1])
    assert_allclose(found.table["Fund"], A)
    assert list(found.table.index) == list(moments)


def test_times_with_offsets_and_a_day_that_ends_at_24():
    moments = pd.date_range("2023-11-04 20:00", periods=24, freq="h", tz="America/New_York")
    found = columns(["Time", "Fund"], map(pd.Timestamp.isoformat, moments), A)
    assert list(found.table.index) == list(moments.tz_convert(None))
    found = columns(["Time", "Fund"], [f"2024-05-13 {hour}:00" for hour in range(1, 25)], A)
    assert list(found.table.index) == list(pd.date_range("2024-05-13 01:00", periods=24, freq="h"))


def test_a_month_is_read_in_the_language_of_its_column():
    months = pd.date_range("2021-06-01", periods=5, freq="MS")  # to "listopada", Polish November
    found = columns(["Datum", "Fund"], [format_date(date, "long", "hr") for date in months], A[:5])
    assert list(found.table.index) == list(months)


def test_an_error_in_a_sheet_is_no_empty_cell():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [("Date", "A"), *zip(MONTHS, [*A[:-1], "#DIV/0!"], strict=True)]:
        book.active.append(row)
    book.save(content)
    with pytest.raises(ReadError, match="'#DIV/0!' is text"):
        read_returns(io.BytesIO(content.getvalue()))


def test_full_width_digits():
    wide = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}
    cells = ([str(cell).translate(wide) for cell in column] for column in (iso(MONTHS), A))
    found = columns(["Date", "Fund"], *cells)
    assert_allclose(found.table["Fund"], A)
    assert list(found.table.index) == list(MONTHS)


def test_a_window_holds_all_of_its_last_day():
    moments = pd.date_range("2024-05-13 03:00", periods=24, freq="4h")
    found = columns(["Time", "Fund"], moments, A, start="2024-05-14", end="2024-05-15")
    assert_allclose(found.table["Fund"], A[6:18])


@pytest.mark.parametrize("errors", ["raise", "report"])
def test_a_window_needs_dates(errors):
    with pytest.raises(ReadError, match="no dates, so --from"):
        columns(["Fund"], A, start="2022", errors=errors)


@pytest.mark.parametrize(("row", "delimiter"), [('{},"a,b,c,d,e,f"', ","), ("{}       a", " ")])
def test_only_true_separators_count_towards_the_limit(row, delimiter, monkeypatch):
    monkeypatch.setattr("tangent_models.sharpe._reader.grid.MOST_CELLS", 60)
    text = "\n".join(map(row.format, ["Fund", *A]))
    found = read_returns(io.BytesIO(text.encode()), delimiter=delimiter)
    assert_allclose(found.table["Fund"], A)
