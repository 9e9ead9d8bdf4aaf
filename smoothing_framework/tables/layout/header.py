"""The names of the columns, from the lines above the data."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells.formats import frequency
from smoothing_framework.tables.cells.kinds import kind, look
from smoothing_framework.tables.cells.words import month
from smoothing_framework.tables.grid import SPACES, File, Grid
from smoothing_framework.tables.layout.names import is_measure, role
from smoothing_framework.tables.options import quoted
from smoothing_framework.tables.text.splitting import split

_YEAR = re.compile(r"(?:[XY]|YR)?((?:1[5-9]|2[01])\d\d)(?:\.0| ?\[YR\d+\]| ?\(?[a-z*]\)?)?")

_NO_VALUE = re.compile(
    r"withheld|suppressed|confidential|unknown|unavailable|pending|invalid|trace|tb[acd]|nil|void"
    r"|blank|absent|failed|(about|approx\.?|ca?\.|over|under) ?\d+",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """A line's number and cells."""

    line: int
    cells: list[str]

    @property
    def label(self) -> str:
        """The first cell that is not empty."""
        return next(filter(None, self.cells), "")


class Header(NamedTuple):
    """`aliases` has, for each column, its cells in every row of the header."""

    names: list[str]
    aliases: list[list[str]]
    lines: list[int]


def read_header(file: File, above: list[Row], kinds: list[str], first: int, named: bool) -> Header:
    """`first` is the first line of data; `named` is whether the user said where the header is."""
    width = max(k for k, kind in enumerate(kinds) if kind != "text") + 1
    worded = [row for k, row in enumerate(above) if not (k and is_units(row.cells))]
    if not worded:
        return Header([], [], []) if named else _from_comments(file, width, first)
    if len(kinds) == 1 and len(worded) > 1 and not named:
        _check_lone_name(*worded[-2:])
    if file.grid.delimiter == SPACES and len(worded) > 1 and _lacks_names(width, *worded[-2:]):
        worded.pop()
    last = worded[-1]
    # Runs of spaces do not show which column a word of another row is about.
    joined = [
        row
        for row in worded
        if file.grid.delimiter != SPACES
        and last.line - row.line == len(above[above.index(row) : above.index(last)])
    ]
    full = [row for row in joined if 2 * sum(map(bool, row.cells[1:width])) >= width - 1 > 0]
    block = [row for row in joined if full and row.line >= full[0].line] or [last]
    main = _main_row(full, last)
    names = _names(file.grid, main, width, first)
    if not names:
        return Header([], [], [])
    if main is not last and role(last.cells[0]):
        names[0] = last.cells[0]
    rows = [row.cells for row in block if len(block) > 1]
    widest = max((k + 1 for row in rows for k, cell in enumerate(row) if cell), default=0)
    names += [""] * (widest - len(names))
    aliases = [[row[k] if k < len(row) else "" for row in rows] for k in range(len(names))]
    return Header(names, aliases, [row.line for row in above if row.line >= block[0].line])


def is_units(row: Sequence[str]) -> bool:
    """A rule under the names, or a row of units in brackets."""
    marks = [
        re.fullmatch(r"[-=_:+ ]*|[(\[].*[)\]]", cell) and look(cell) != "number" for cell in row
    ]
    return all(marks) and (len(row) > 1 or len(row[0]) > 2)


def times_across(row: Sequence[str]) -> dict[int, str]:
    """The cells that are times, by column, if the row is the header of a wide table."""
    years = {k: year[1] for k, cell in enumerate(row) if (year := _YEAR.fullmatch(cell))}
    dated = {k: cell for k, cell in enumerate(row) if look(cell) == "date" or month(cell)}
    periods = [cell for cell in dated.values() if not month(cell) and frequency(cell) != "daily"]
    if len(periods) > 2 and years and len(set(periods)) == len(dated):  # of several frequencies
        found = dict(sorted((dated | years).items()))
    elif len(years) > 1:
        steps = np.diff(list(map(int, years.values())))
        even = (np.all(steps == steps[0]) and len(steps) > 1) or np.median(abs(steps)) in (1, 5, 10)
        found = years if even and (np.all(steps > 0) or np.all(steps < 0)) else {}
    else:
        found = dated if len(set(dated.values())) == len(dated) else {}
    others = {look(cell) for k, cell in enumerate(row) if k not in found}
    enough = len(found) > 2 or (len(found) == 2 and min(found) > 0)
    return found if enough and not others & {"number", "date"} else {}


def _lacks_names(width: int, upper: Row, lower: Row) -> bool:
    """Whether the lower row has only units, which the columns of the time go without."""
    sizes = [sum(map(bool, row.cells)) for row in (upper, lower)]
    timed = role(upper.cells[0]) and not role(lower.cells[0])
    return bool(timed and lower.line == upper.line + 1 and sizes[0] == width > sizes[1])


def _check_lone_name(upper: Row, lower: Row) -> None:
    """The lower line is the name, unless it reads like a value, or the upper like no title."""
    stray = upper.label == lower.label or re.search(r"^\W*\d+[.,]\d| \d+[.,]\d+$", lower.label)
    symbol = len(upper.label) == 1 and lower.label.isalpha() and not is_measure(lower.label)
    if lower.line == upper.line + 1 and (stray or symbol or _NO_VALUE.fullmatch(lower.label)):
        raise InputError(
            f"Line {lower.line}: {lower.label[:40]!r} may be the column's name, or a value that "
            f"is not a number. Set --header {lower.line}, or --missing {quoted(lower.label)}."
        )


def _names(grid: Grid, row: Row, width: int, first: int) -> list[str]:
    """The row's names; none if it is a title over a table that has no header."""
    names = list(row.cells)
    while names and not names[-1]:
        names.pop()
    if grid.delimiter == SPACES and len(names) > width:
        spaced = re.split(r"\s{2,}", grid.lines[row.line - 1].strip())
        if len(spaced) in (width, width - 1):
            names = spaced
        elif len(names) != grid.cells.loc[first].astype(bool).sum():
            raise InputError(
                f"Line {row.line} has {len(names)} names for {width} columns. Quote names that "
                "have spaces."
            )
    names = [" ".join(name.split()) for name in names]
    if (
        len(names) >= width
        or not grid.lines
        or grid.lines[row.line - 1].rstrip(' "').endswith(grid.delimiter or ",")
    ):
        return names + [""] * (width - len(names))
    data = grid.lines[first - 1].strip()
    if len(names) == width - 1 and (
        data.startswith('"') or (grid.delimiter == SPACES and data[0] in "01")
    ):  # as R writes row names
        return ["", *names] if len(names) > 1 or " " not in names[0] else []
    # Under one name, "1,5" is a number with a decimal comma; but "1871,1120" is under a title.
    decimals = re.fullmatch(r"-?(?!(1[5-9]|2[01])\d\d,)\d+,\d+[^,\d]*", data)
    return [] if len(names) == 1 and not decimals else names


def _from_comments(file: File, width: int, first: int) -> Header:
    """NumPy and many instruments write the names in the last comment, or above one of units."""
    rows: list[Row] = []
    above = [line for line in file.comments if line < first and width > 1]
    for line in reversed(above[-2:]):
        text = file.grid.lines[line - 1].strip().lstrip("#%/ ").replace('"', "")
        names = list(split([text or "0"], file.separator).iloc[0].str.strip())
        if len(names) != width or any(kind(name) in ("number", "date") for name in names):
            break
        rows.insert(0, Row(line, names))
    if not rows:
        return Header([], [], [])
    aliases = [[row.cells[k] for row in rows] for k in range(width)]
    return Header(rows[0].cells, aliases, [row.line for row in rows])


def _main_row(full: list[Row], last: Row) -> Row:
    """Of a header's rows, the one that names the time; units and facts may follow it."""
    timed = [row for row in full if any(map(role, row.cells))]
    if not full or times_across(last.cells):
        return last
    is_names = last in full and all(kind(cell) in ("text", "missing") for cell in last.cells)
    return timed[-1] if timed else last if is_names else full[0]
