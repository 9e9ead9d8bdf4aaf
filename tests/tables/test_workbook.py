"""A workbook's numbers keep their values, and a formula with none is never taken for a gap."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest

import smoothing_framework as sf


@pytest.fixture
def book(tmp_path):
    def write(*rows):
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append(row)
        workbook.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write


def yearly(*cells):
    return [["year", "x"], *enumerate(cells, 2001)]


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        ((1.125, 2.375, "3,5"), {}, [1.125, 2.375, 3.5]),
        ((1.5, -0.002375, "3,5", 1.5e-9, 7), {}, [1.5, -0.002375, 3.5, 1.5e-9, 7]),
        ((1.125, 2.375, "1.234,5"), {}, [1.125, 2.375, 1234.5]),
        ((1.125, 2.375), {"decimal": "comma"}, [1.125, 2.375]),
        ((1.125, 2.375, "3,500"), {"decimal": "comma"}, [1.125, 2.375, 3.5]),
        ((963.125, 870, "1,120"), {}, [963.125, 870, 1120]),
        ((1.125, -99.9, "3,5"), {"missing": -99.9}, [1.125, np.nan, 3.5]),
    ],
)
def test_text_does_not_change_a_stored_number(book, cells, options, values):
    np.testing.assert_array_equal(sf.read_series(book(*yearly(*cells)), **options), values)


def test_nor_in_a_wide_table_or_in_the_times(book):
    wide = book(["site", 2001, 2002, 2003], ["A", 1.125, "3,5", 2.375])
    assert sf.read_series(wide).tolist() == [1.125, 3.5, 2.375]
    timed = book(["time", "x"], [1.125, 7], [2.375, 9], ["3,625", 8], ["4,875", 5], ["6,1", 6])
    assert sf.read_series(timed, gaps="ignore").index[:3].tolist() == [1.125, 2.375, 3.625]


def test_text_that_may_have_thousands_among_small_numbers_is_asked_about(book):
    with pytest.raises(sf.InputError, match=r"Line 4: '3,500'.*--decimal"):
        sf.read_series(book(*yearly(1.125, 2.375, "3,500")))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (yearly(1.5, "=B2*2", 3.5), "Line 3: column 'x'"),
        (yearly("=1+1", 1.5, 3.5), "Line 2: column 'x'"),
        (yearly("=1+1", "=B2*2", "=B3*2"), "Line 2: column 'x'"),
        ([["x"], [1.5], [2.5], ["=A3+1"]], "Line 4: column 'x'"),
        ([["date", "x"], ["2024-01-02", 7], ["=A2+1", 9], ["=A3+1", 8]], "Line 3: column 'date'"),
        ([["year", "x"], [2001, 7], ["=A2+1", 9], ["=A3+1", 8]], "Line 3: column 'year'"),
        ([["x"], ["=1+1"], ["=2+1"]], "no numbers"),
    ],
)
def test_a_formula_with_no_value_is_an_error_where_it_is_needed(book, rows, message):
    with pytest.raises(sf.InputError, match=f"{message}.*spreadsheet and save"):
        sf.read_series(book(*rows))


def test_and_is_reported_elsewhere(book):
    rows = [["year", "x", "y"], [2001, 7, "=B2*2"], [2002, 9, "=B3*2"], ["Total", "=SUM(B2:B3)"]]
    series = sf.read_series(book(*rows), "x")
    assert series.tolist() == [7, 9]
    assert "no stored value on line(s) 2-4" in series.attrs["report"]


def test_a_formula_with_a_stored_value_has_it_even_if_that_is_empty(book, tmp_path):
    stored = {b"B2*2": (b"n", b"3"), b"T(1)": (b"str", b"")}

    def fill(found):
        kind, value = stored[found[1]]
        return b' t="%s"><f>%s</f><v>%s</v>' % (kind, found[1], value)

    source = zipfile.ZipFile(book(*yearly(1.5, "=B2*2", "=T(1)", 2.5)))
    with source, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in source.namelist():
            saved.writestr(name, re.sub(rb"><f>(.*?)</f><v(?: ?/|></v)>", fill, source.read(name)))
    np.testing.assert_array_equal(sf.read_series(tmp_path / "saved.xlsx"), [1.5, 3, np.nan, 2.5])
