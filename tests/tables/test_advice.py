"""The flags in a message give the series when they are pasted into a shell."""

import re
import shlex

import click
import numpy as np
import openpyxl
import pytest
from numpy import nan

import smoothing_framework as sf
from smoothing_framework.cli.options import file_flags
from smoothing_framework.tables import ReadOptions, read_series

# A flag and its value, or the first of its values after a colon, up to the sentence's punctuation.
WORD = r"""(?:'[^']*'|"[^"]*"|[^\s'"])+?"""
ADVICE = re.compile(rf"(--[a-z-]+):? (?!(?:if|to|is|out)\b)({WORD})(?=[,.;]?(?: |$))")
LONG_NAME = "Gross domestic product per head, in constant prices of 2015 (US dollars)"


def long_table(name, first):
    return f"{name}\tyear\tx¶{first}\t2001\t1¶B\t2001\t7¶{first}\t2002\t2¶B\t2002\t9"


# A file, flags to begin with, and the series that each piece of advice in turn must give.
CASES = [
    *(
        (long_table(name, first), "", [[1, 2]])
        for name, first in (
            ("geo\\TIME", "A"),
            ("site", "Côte d'Ivoire"),
            ("site", "d'Or $HOME `x` 5\" !"),
            ("a=b", "A"),
            ("x", "A"),
            (LONG_NAME.replace(",", ""), "A"),
        )
    ),
    ("geo\\TIME\t2001\t2002\t2003¶A,B\t1\t2\t4¶C\t7\t9\t8", "", [[1, 2, 4]]),
    ("site,year,x¶A,2001,1¶A,2002,2¶B,2003,3¶B,2004,5", "", [[1, 2], [1, 2, 3, 5]]),
    ("date,site,x¶2024-01-02,L'Or,1¶2024-01-03,L'OR,2", "--where site=L\\'Or", [[1, 2]]),
    *(
        (
            f"Price,Close,Close¶Ticker,A'B,XY¶{name},,¶{first},1,7¶{second},2,9",
            "--column Close",
            [[1, 2]],
        )
        for name, first, second in (("Date", "2024-01-02", "2024-01-03"), ("Year", 2001, 2002))
    ),
    *(
        (f"year;{name};y¶2001;1;7¶2002;5;9¶2003;2;3", "", [[1, 5, 2]])
        for name in ("Adj Close", "US$ (real)", "y", LONG_NAME)
    ),
    ("when,x¶2000,7¶2001,9¶2001 Q1,1¶2001 Q2,2¶2001 Q3,4", "", [[1, 2, 4], [7, 9]]),
    ("week,x¶52,7¶51,9¶2,8¶1,5", "", [[7, 9, 8, 5], [5, 8, 9, 7]]),
    ("id,x¶3,7¶1,9¶2,8", "", [[7, 9, 8]]),
    ("the day\\s,x¶Jan 02,7¶Jan 01,9¶Dec 31,8", "", [[8, 9, 7], [7, 9, 8]]),
    ("month,x¶February,7¶January,9¶December,8¶November,5", "", [[5, 8, 9, 7], [7, 9, 8, 5]]),
    ("clock,x¶01:00,7¶00:00,9¶23:00,8¶22:00,5", "", [[5, 8, 9, 7], [7, 9, 8, 5]]),
    (
        "sent on,got on,x¶2024-01-02,2024-01-05,9¶2024-01-01,2024-01-09,7¶2024-01-03,2024-01-07,8",
        "",
        [[7, 9, 8]],
    ),
    ("d,x¶1/2/1999,5¶2/1/1999,7", "", [[7, 5]]),
    ("x¶1,5¶2,25*¶3,5", "", [[1.5, 2.25, 3.5]]),
    ("x¶19,24 kg¶20,5 kg", "", [[19.24, 20.5]]),
    ("year  x¶1871  1,120¶1872  963", "", [[1120, 963], [1.12, 963]]),
    ("x¶1¶¶2", "", [[1, nan, 2], [1, 2]]),
    ("x¶withheld¶1.5¶2.5", "", [[1.5, 2.5], [nan, 1.5, 2.5]]),
    ("year,x¶2001,1¶2002,won't say¶2003,2", "", [[1, nan, 2]]),
    ("x¶1¶9.969209968386869e36¶2", "", [[1, nan, 2], [1, 9.969209968386869e36, 2]]),
    ("x¶3¶-1¶4¶2", "", [[3, nan, 4, 2]]),
    ("year,x¶2001,1¶2002,5¶2003,2¶2005,7", "", [[1, 5, 2, nan, 7], [1, 5, 2, 7]]),
    ("year,x,my load¶2001,1.5,3 kg¶2002,0.5,9 kg¶2003,2.5,4 kg", "", [[3, 9, 4]]),
]


def run(path, words):
    """The values, if any, and the error or the report."""
    flags = click.command()(file_flags(lambda: None)).make_context("read", words).params
    try:
        series, report = read_series(str(path), ReadOptions(**flags))
    except sf.InputError as error:
        return None, str(error)
    return series.iloc[:, 0].to_numpy(), report


def check(path, flags, outcomes):
    _, message = run(path, shlex.split(flags))
    advice = [" ".join(found) for found in ADVICE.findall(message)]
    assert len(advice) == len(outcomes), message
    for text, values in zip(advice, outcomes, strict=True):
        assert not re.search(r"[$`!\\(]", re.sub(r"'[^']*'", "", text.replace('"\'"', "")))
        found, said = run(path, shlex.split(f"{flags} {text}"))
        np.testing.assert_array_equal(found, values, f"{text}: {said}")


@pytest.mark.slow
@pytest.mark.parametrize(("text", "flags", "outcomes"), CASES)
def test_advice_works_as_it_is_written(tmp_path, text, flags, outcomes):
    (tmp_path / "data").write_text(text.replace("¶", "\n") + "\n", "utf-8")
    check(tmp_path / "data", flags, outcomes)


def test_so_does_the_name_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for name, values in (("Ann's data", [7, 9]), ("other", [1, 2])):
        page = book.create_sheet(name)
        for value in ("x", *values):
            page.append([value])
    book.save(tmp_path / "data.xlsx")
    check(tmp_path / "data.xlsx", "", [[7, 9]])


@pytest.mark.parametrize(
    "text", ["year  x¶1871  1  5¶1872  2", "year,x¶1871,1,5¶1872,2,25", "year;x¶1871;1,5¶1872;2.25"]
)
def test_no_decimal_mark_is_advised_where_none_would_help(read_lines, text):
    with pytest.raises(sf.InputError, match="Line") as caught:
        read_lines(text)
    assert "--decimal" not in str(caught.value)
