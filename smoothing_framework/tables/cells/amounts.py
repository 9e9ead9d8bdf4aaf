"""A column of numbers, with their decimal mark, thousands, currency and unit.

Cells that differ only in their digits have one *shape*. A column has few shapes, so each is
looked at once, and Python's `float` does the rest.
"""

import functools
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.spelling import plain
from smoothing_framework.tables.cells.words import SPREADSHEET_ERRORS, STATUS, is_missing, month
from smoothing_framework.tables.options import quoted

_AMOUNT = re.compile(
    r"(?P<lead>[-+(]?)(?:(?P<bound>[<>~≤≥]=? ?)|(?P<currency>[A-Z]{0,3}[$¢-¥\u20a0-\u20bf]"
    r"|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|INR|Rs\.?) ?(?P<sign>[-+(]?))?"
    r"(?P<digits>(?:\d+(?:[.,' ]\d+)*(?:[.,](?![^eE]))?|[.,]\d+)(?:[eE][-+]?\d+)?)(?P<minus>-?)"
    r"(?P<unit> ?[^-+\d\s.,:;|/()\[\]*†'\"_][^\s,;|()\[\]*†]{0,9})??(?P<close>\)?)"
    rf"(?P<note> ?(?:[*†#]+|\([a-z]\)|\[\w{{1,8}}\])|{STATUS})?",
    re.ASCII,
)
_VALID = {
    point: re.compile(
        rf"(?:(?:\d+|\d{{1,3}}([{group}' ])(?:\d{{2,3}}\1)*\d{{3}})(?:\{point}\d*)?"
        rf"|\{point}\d+)(?:[eE][-+]?\d+)?"
    )
    for point, group in (".,", ",.")
}
_POWERS = {"k": 3, "K": 3, "M": 6, "B": 9, "bn": 9}
ONES = str.maketrans("023456789", "1" * 9)
LONGEST = 400  # characters; no float has more digits before its point
_BLOCK = 100_000  # cells whose shapes are held at once


def look(cell: str) -> str:
    """One of number, footnoted, amount and text."""
    return _look(plain(cell).translate(ONES))


@functools.lru_cache(maxsize=4096)
def _look(shape: str) -> str:
    found = _parts(shape)
    if not found or not any(valid.fullmatch(found["digits"]) for valid in _VALID.values()):
        return "text"
    unit = (found["unit"] or "").strip()
    if month(unit) or unit.lower() in ("st", "nd", "rd", "th", "am", "pm"):  # 3 May, 1st, 9 pm
        return "text"
    if any(found.group("bound", "currency", "unit")):
        return "amount"
    return "footnoted" if found["note"] else "number"


def _parts(cell: str) -> re.Match[str] | None:
    found = _AMOUNT.fullmatch(plain(cell)) if len(cell) <= LONGEST else None
    signs = "".join(filter(None, found.group("lead", "sign", "minus", "close"))) if found else "?"
    return found if signs in ("", "+", "-", "()") else None


def _by_shape(column: "pd.Series[str]") -> list[Any]:
    """The positions of each shape's cells, in the order that the shapes first appear."""
    cells, known = column.to_numpy(), dict[str, int]()
    codes = np.empty(len(cells), np.int32)
    for start in range(0, len(cells), _BLOCK):
        # A zero that leads is kept apart, as it shows that what follows is not thousands.
        text = re.sub(r"0(?<![\d.,]0)", "\x01", "\x00".join(cells[start:][:_BLOCK]))
        found, shapes = pd.factorize(np.array(text.translate(ONES).split("\x00"), object))
        codes[start:][:_BLOCK] = np.array([known.setdefault(s, len(known)) for s in shapes])[found]
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))[:-1]


def decimal_mark(cells: "pd.Series[str]", delimiter: str | None) -> str:
    """The decimal mark of these numbers, which the index gives the lines of.

    `delimiter` is ";" for a file from a country where either mark may part the thousands.
    """
    found = [
        (len(rows), cells.index[rows[0]], parts["digits"])
        for rows in _by_shape(cells)
        if (parts := _parts(cells.iloc[rows[0]]))
        and look(parts[0]) != "text"
        and not (
            len(rows) < len(cells) / 2 and re.fullmatch(r"-?99+\.9+", parts[0]) and delimiter != ","
        )
    ]
    marked = {mark: [one for one in found if mark in one[2]] for mark in ",."}
    proofs = {mark: [one for one in found if _proves(one[2]) == mark] for mark in ",."}
    if all(proofs.values()):
        _, line, cell = min(proofs.values(), key=lambda some: sum(one[0] for one in some))[0]
        raise InputError(
            f"Line {line}: {cell!r} has another decimal mark than the rest. Mend it, or give it "
            "to --missing if it stands for no value."
        )
    if proofs[","] or (not proofs["."] and delimiter == ";" and 0 < len(marked[","]) == len(found)):
        return ","
    if proofs["."] or delimiter == ",":
        return "."
    # Beside 987, a cell 12.050 has thousands: a writer that drops ".000" would drop the last zero.
    mixed = 0 < len(marked["."]) < len(found)
    doubt = mixed and (delimiter == ";" or any(re.search(r"\.\d\d0$", cell) for cell in cells))
    for _, line, cell in marked[","] or (marked["."] if doubt else []):
        raise InputError(
            f"Line {line}: {cell!r} may have decimals or thousands. Set --decimal point or "
            "--decimal comma."
        )
    return "."


def _proves(digits: str) -> str | None:
    """The only decimal mark under which this is a number. No thousands follow a leading zero."""
    marks = [mark for mark, valid in _VALID.items() if valid.fullmatch(digits)]
    return digits[1] if re.match(r"0[.,]", digits) else marks[0] if len(marks) == 1 else None


def numbers(column: "pd.Series[str]", name: str, decimal: str) -> Array:
    """Floats, with NaN where a value is missing."""
    return read_numbers(column, name, decimal)[0]


def read_numbers(
    column: "pd.Series[Any]", name: str, decimal: str, codes: Collection[str] = ()
) -> tuple[Array, list[str]]:
    """The floats, and notices of what was dropped from the cells. `codes` are missing too."""
    if column.dtype.kind == "f":
        return column.to_numpy(), []
    if codes:
        column = column.mask(column.isin(codes), "")
    cells, values = column.to_numpy(), np.full(len(column), np.nan)
    groups, notices = [], dict[str, str | None]()
    for rows in _by_shape(column):
        first = cells[rows[0]]
        if is_missing(first):
            if first.lower() in SPREADSHEET_ERRORS:
                notices[f"{first} read as missing"] = None
        elif (
            (parts := _parts(first))
            and not parts["bound"]
            and _VALID[decimal].fullmatch(parts["digits"])
        ):
            groups.append((rows, parts))
        else:
            raise _no_number(column, rows[0], name)
    powers = _powers({parts["unit"] or "" for _, parts in groups}, name)
    bare = str.maketrans(decimal, ".", "' " + ("," if decimal == "." else "."))
    units: dict[str, list[Any]] = {}
    for rows, parts in groups:
        digits, power = slice(*parts.span("digits")), powers.get(parts["unit"])
        sign = -1 if {"-", "("} & set(parts.group("lead", "sign", "minus")) else 1
        end = f"e{power}" if power and "e" not in parts["digits"].lower() else ""
        some = cells[rows] if cells[rows[0]].isascii() else map(plain, cells[rows])
        text = (f"{end}\x00".join([cell[digits] for cell in some]) + end).translate(bare)
        values[rows] = sign * np.fromiter(map(float, text.split("\x00")), float, len(rows))
        unit = (parts["currency"] or "") + ("" if end else parts["unit"] or "").strip()
        if unit or values[rows].any():  # zero needs no unit
            units.setdefault(unit, []).append(rows)
        if end or parts["close"] or parts["note"]:
            what = "multiples" if end else "negative" if parts["close"] else "footnoted"
            notices.setdefault(what, f"{parts[0]!r} read as {values[rows[0]]:.12g}")
    sizes = Counter({unit: sum(map(len, some)) for unit, some in units.items()}).most_common()
    for unit, _ in sizes[1:]:
        raise _no_number(column, units[unit][0][0], name, " in the unit of the others")
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise _no_number(column, row, name)
    dropped = [f"the unit {unit!r} dropped" for unit in units if unit]
    return values, [*dropped, *(text or key for key, text in notices.items())]


def _powers(units: set[str], name: str) -> dict[str, int]:
    """K, M and B multiply, unless K is kelvin, or M is a flag on a few plain numbers."""
    kelvin = units == {"K"} and re.search("temp|kelvin|^t$", name, re.IGNORECASE)
    flags = "" in units and not units & {"k", "K"}
    return {} if kelvin or flags else _POWERS


def _no_number(column: "pd.Series[str]", row: Any, name: str, how: str = "") -> InputError:
    cell = column.iloc[row]
    advice = f", or set --missing {quoted(cell)} if it stands for no value" * (len(cell) <= 40)
    return InputError(
        f"Line {column.index[row]}: {cell[:40]!r} in column {name!r} is not a number{how}. Mend "
        f"it{advice}."
    )
