"""A file as a grid of text cells, whose index is the line number.

Of a large file the grid holds a sample: both ends, lines spread between them, and every line
whose shape is unlike the rest. The table is found there, and `read_columns` then fetches only
what is needed of the other lines.
"""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError, LimitError
from smoothing_framework.tables import source, workbook
from smoothing_framework.tables.cells.kinds import look
from smoothing_framework.tables.cells.words import MISSING, SPREADSHEET_ERRORS
from smoothing_framework.tables.lines import SPACES, Lines
from smoothing_framework.tables.source import MAX_CELLS, MAX_COLUMNS, MAX_LINES, check_size

__all__ = ["MAX_CELLS", "MAX_COLUMNS", "MAX_LINES", "SPACES", "Grid", "read_grid"]

WHOLE_BYTES = 500_000  # a file up to this size is its own sample
SAMPLE_LINES = 600  # at each end of a larger one, and as many between; fewer if lines are long
_NONE = "\x1f"  # a delimiter that no file has, for a single column
_ERRORS = "|".join(re.escape(error[1:]) for error in SPREADSHEET_ERRORS)
COMMENT = re.compile(rf"[ \t]*(?:#(?!N/?A\b|{_ERRORS}|#*\d*[,;\t][-+\d])|%|//|```)", re.IGNORECASE)
_NO_VALUE = {
    case(mark) for mark in MISSING - SPREADSHEET_ERRORS for case in (str, str.upper, str.title)
} | {"NaN"}
# Before pandas 3.1, floats are off in the last digit unless it is told otherwise.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
)


class Grid(NamedTuple):
    """`lines` is the text of each line, and is empty for a workbook."""

    cells: pd.DataFrame
    delimiter: str | None
    lines: Sequence[str]


class File(NamedTuple):
    """A grid, with what it takes to account for the lines that are not in it."""

    grid: Grid
    rows: Any
    """The line on which each row starts, whether or not it is in the grid."""
    comments: list[int]
    widths: Any = None
    """The number of cells on each line, where that is known."""
    separator: str = _NONE

    @property
    def is_sampled(self) -> bool:
        """Whether some rows are not in the grid."""
        return len(self.grid.cells) < len(self.rows)

    def sample_of(self, rows: Any) -> pd.DataFrame:
        """The cells of these rows, or of a sample of them if they are many."""
        if self.is_sampled and isinstance(self.grid.lines, Lines):
            rows = rows[_spread(len(rows), self.grid.lines)]
        return self.read_columns(rows, dict.fromkeys(range(self.grid.cells.shape[1]), object))

    def read_columns(
        self, rows: Any, types: Mapping[int, type], decimal: str = "."
    ) -> pd.DataFrame:
        """These columns of these rows. One of type float is text after all if a cell needs care."""
        if not self.is_sampled or not isinstance(self.grid.lines, Lines):
            cells = self.grid.cells
            return (cells if len(rows) == len(cells) else cells.loc[rows])[list(types)]
        columns: dict[int, Any] = {k: np.empty(len(rows), kind) for k, kind in types.items()}
        done, width = 0, max(self.grid.cells.shape[1], int(self.widths.max()))
        for some, block in self.grid.lines.blocks(rows):
            try:
                part = _parse(block, self.separator, width, types, decimal)
                if len(part) != len(some) or any(
                    np.isinf(part[k]).any() for k in types if types[k] is float
                ):
                    raise ValueError("a quote is not closed")
            except ValueError as fault:
                if float in types.values():
                    return self.read_columns(rows, dict.fromkeys(types, object))
                raise InputError(
                    f"Lines {some[0]} to {some[-1]} cannot be read: {fault}."
                ) from None
            for k, kind in types.items():
                found = part[k].to_numpy()
                columns[k][done : done + len(some)] = found if kind is float else _strip(found)
            done += len(some)
        index = pd.Index(rows)
        return pd.DataFrame(
            {k: pd.Series(one, index, one.dtype, copy=False) for k, one in columns.items()},
            copy=False,
        )


def read_grid(
    name: str, encoding: str | None, delimiter: str | None, sheet: str | None, decimal_comma: bool
) -> Grid:
    """Every line but the comments."""
    grid = open_file(name, encoding, delimiter, sheet, decimal_comma, whole=True).grid
    return grid._replace(lines=list(grid.lines))


def open_file(
    name: str,
    encoding: str | None,
    delimiter: str | None,
    sheet: str | None,
    decimal_comma: bool,
    whole: bool = False,
) -> File:
    """The file's cells, or a sample of them."""
    data = source.read_bytes(name)
    if source.is_workbook(data):
        cells = _tidy(workbook.read_sheet(data, sheet))
        return File(Grid(cells, ",", []), cells.index.to_numpy(), [])
    if sheet is not None:
        raise InputError("--sheet is for .xlsx files, and this is text.")
    data = source.as_utf8(data, encoding)
    check_size(data.count(b"\n"), 1)
    lines = Lines(data)
    hint = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)  # as Excel writes
    spread = (
        np.arange(len(lines)) if whole or len(data) <= WHOLE_BYTES else _spread(len(lines), lines)
    )
    filled = [
        lines[k] for k in spread[bool(hint) :] if lines[k].strip() and not COMMENT.match(lines[k])
    ]
    if not filled:
        raise InputError("The file holds no data.")
    delimiter = delimiter or (
        hint[1] if hint else _delimiter(filled[:: len(filled) // 60 + 1], decimal_comma)
    )
    widths, unusual, unclosed = lines.survey(delimiter)
    check_size(len(lines), 1 if unclosed.any() else int(np.median(widths)))
    unusual[spread] = True
    if any(not COMMENT.match(lines[k]) for k in np.flatnonzero(unclosed)):
        unusual[:] = True  # a cell may run over several lines
    numbers = np.flatnonzero(unusual) + 1
    texts = b"".join(block for _, block in lines.blocks(numbers)).decode().split("\n")[:-1]
    aside = np.array([COMMENT.match(text) is not None for text in texts])
    aside[0] |= bool(hint)
    comments = numbers[aside]
    widths[comments - 1] = 0
    cells = _cells(
        ["" if out else text for text, out in zip(texts, aside, strict=True)], numbers, delimiter
    )
    cells = cells.drop(comments, errors="ignore")
    check_size(len(lines), cells.shape[1])
    rows = (
        np.delete(np.arange(1, len(lines) + 1), comments - 1)
        if not unusual.all()
        else cells.index.to_numpy()
    )
    # A lone column with quoted numbers comes from a comma-separated file.
    lone = "," if any(line.startswith('"') for line in filled[-200:]) else None
    grid = Grid(cells, lone if delimiter == _NONE else delimiter, lines)
    return File(
        grid,
        rows,
        comments.tolist(),
        None if unusual.all() and unclosed.any() else widths,
        delimiter,
    )


def _spread(n_rows: int, lines: Lines) -> Any:
    """Positions at both ends, and evenly between."""
    size = min(
        SAMPLE_LINES, max(SAMPLE_LINES // 20, 100 * SAMPLE_LINES * len(lines) // len(lines.data))
    )
    ends = np.arange(min(size, n_rows))
    return np.unique(np.r_[ends, n_rows - 1 - ends, np.arange(0, n_rows, n_rows // size + 1)])


def _cells(texts: list[str], numbers: Any, delimiter: str) -> pd.DataFrame:
    try:
        cells = split(texts, delimiter)
    except ValueError as fault:
        for number in (k for k, text in zip(numbers, texts, strict=True) if text.count('"') % 2):
            raise InputError(f"Line {number} has a quote that is not closed.") from None
        raise InputError(f"The table cannot be read: {fault}") from None
    inner: Any = sum(cells[c].str.count("\n") for c in cells) if len(cells) < len(texts) else 0
    cells.index = pd.Index(numbers[np.arange(len(cells)) + np.asarray(np.cumsum(inner) - inner)])
    return _tidy(cells)


def split(texts: list[str], delimiter: str) -> pd.DataFrame:
    """The cells of a few lines."""
    width = max(
        len(text.split(None, MAX_COLUMNS)) if delimiter == SPACES else text.count(delimiter) + 1
        for text in texts
    )
    check_size(len(texts), width)
    block = "\n".join([*texts, ""]).encode()
    return _parse(block, delimiter, width or 1, dict.fromkeys(range(width or 1), object))


def _parse(
    block: bytes, delimiter: str, width: int, types: Mapping[int, type], decimal: str = "."
) -> pd.DataFrame:
    if not delimiter.isascii():  # which pandas' compiled parser does not take
        block, delimiter = block.replace(delimiter.encode(), _NONE.encode()), _NONE
    # A first line of full width keeps pandas from taking a short title for the table's shape.
    top = (" " if delimiter == SPACES else delimiter).join(map(str, range(width)))
    floats = {str(k): sorted(_NO_VALUE) for k in types if types[k] is float}
    cells: pd.DataFrame = pd.read_csv(
        io.BytesIO(top.encode() + b"\n" + block),
        sep=delimiter,
        usecols=list(types),
        dtype={str(k): kind for k, kind in types.items()},
        na_filter=bool(floats),
        na_values=floats,
        keep_default_na=False,
        decimal=decimal,
        skip_blank_lines=False,
        skipinitialspace=delimiter != "\t",
        index_col=False,
        low_memory=False,
        **_EXACT,
    )
    return cells.rename(columns=int)


_strip = np.frompyfunc(str.strip, 1, 1)


def _tidy(cells: pd.DataFrame) -> pd.DataFrame:
    text = _strip(cells.to_numpy(object))
    width = max(np.flatnonzero((text != "").any(axis=0)), default=0) + 1
    return pd.DataFrame(text[:, :width], cells.index, dtype=object)


def _delimiter(sample: list[str], decimal_comma: bool) -> str:
    """The one under which most cells are numbers or dates; on a tie, the first of these."""

    def merit(delimiter: str) -> float:
        try:
            rows = _tidy(split(balanced, delimiter)).to_numpy()
        except (ValueError, LimitError):
            return -1.0
        # Under one name, "12 kg" is one cell; under two, it is two. Dates alone are no table.
        worth = {
            "text": 0,
            "amount": 1 if " " not in balanced[0] else 0.4,
            "date": delimiter != _NONE,
        }
        mark = rf"\S{SPACES}\S" if delimiter == SPACES else re.escape(delimiter)
        return sum(
            float(np.mean([worth.get(look(cell), 1) for cell in row if cell] or [0]))
            for row, line in zip(rows, balanced, strict=False)
            if delimiter == _NONE or re.search(mark, re.sub('".*?"', "x", line))
        )

    balanced = [line[:20_000] for line in sample if not line[:20_000].count('"') % 2] or ["x"]
    last = (_NONE, ",") if decimal_comma else (",", _NONE)
    merits = {delimiter: merit(delimiter) for delimiter in ("\t", ";", "|", *last, SPACES)}
    best = max(merits, key=lambda delimiter: round(merits[delimiter], 6))
    return best if merits[best] > 0 else ","
