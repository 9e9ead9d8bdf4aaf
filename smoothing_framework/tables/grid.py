"""A file as a grid of text cells, whose index is the line number.

Of a large file the grid holds a sample: both ends, lines spread between them, and every line
whose shape is unlike the rest. The table is found there, and `File.read_columns` then fetches
only what is needed of the other lines.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables import source, workbook
from smoothing_framework.tables.cells.words import SPREADSHEET_ERRORS
from smoothing_framework.tables.source import MAX_CELLS, MAX_COLUMNS, MAX_LINES, check_size
from smoothing_framework.tables.text import quotes, splitting
from smoothing_framework.tables.text.delimiters import find_delimiter
from smoothing_framework.tables.text.lines import SPACES, Lines
from smoothing_framework.tables.text.splitting import NO_DELIMITER, TEXT, Reader

__all__ = ["MAX_CELLS", "MAX_COLUMNS", "MAX_LINES", "SPACES", "Grid", "read_grid"]

WHOLE_BYTES = 500_000  # a file up to this size is its own sample
SAMPLE_LINES = 500  # at each end of a larger one, and as many between; fewer if lines are long
_DELIMITER_LINES = 60  # spread over the file; few, as they are split once for each delimiter
_ERRORS = "|".join(re.escape(error[1:]) for error in SPREADSHEET_ERRORS)
_COMMENT = re.compile(rf"[ \t]*(?:#(?!N/?A\b|{_ERRORS}|#*\d*[,;\t][-+\d])|%|//|```)", re.IGNORECASE)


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
    separator: str = NO_DELIMITER

    @property
    def is_sampled(self) -> bool:
        """Whether some rows are not in the grid."""
        return len(self.grid.cells) < len(self.rows)

    def sample_of(self, rows: Any) -> pd.DataFrame:
        """The cells of these rows, or of a sample of them if they are many."""
        if isinstance(self.grid.lines, Lines):
            spread = rows[_spread(len(rows), self.grid.lines)]
            rows = np.union1d(spread, self.grid.cells.index.intersection(rows))
        return self.read_columns(rows, dict.fromkeys(range(self.grid.cells.shape[1]), TEXT))

    def read_columns(
        self, rows: Any, readers: Mapping[int, Reader], decimal: str = "."
    ) -> pd.DataFrame:
        """These columns of these rows; as text if they are at hand as such."""
        cells, _, lines = self.grid
        if not self.is_sampled or not isinstance(lines, Lines):
            return (cells if len(rows) == len(cells) else cells.loc[rows])[list(readers)]
        width = max(cells.shape[1], int(self.widths.max()))
        return splitting.read_columns(lines, rows, self.separator, width, readers, decimal)


def read_grid(
    name: str, encoding: str | None, delimiter: str | None, sheet: str | None, decimal_comma: bool
) -> Grid:
    """Every line but the comments."""
    file = open_file(name, encoding, delimiter, sheet, decimal_comma)
    cells = file.read_columns(file.rows, dict.fromkeys(range(file.grid.cells.shape[1]), TEXT))
    return Grid(cells, file.grid.delimiter, list(file.grid.lines))


def open_file(
    name: str, encoding: str | None, delimiter: str | None, sheet: str | None, decimal_comma: bool
) -> File:
    """The file's cells, or a sample of them."""
    data = source.read_bytes(name)
    if source.is_workbook(data):
        cells, delimiter = workbook.read_sheet(data, sheet, decimal_comma)
        return File(Grid(splitting.tidy(cells), delimiter, []), cells.index.to_numpy(), [])
    if sheet is not None:
        raise InputError("--sheet is for .xlsx files, and this is text.")
    lines = Lines(data := source.as_utf8(data, encoding))
    hint = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)  # as Excel writes
    spread = np.arange(len(lines)) if len(data) <= WHOLE_BYTES else _spread(len(lines), lines)
    texts = (lines[k] for k in spread[bool(hint) :])
    filled = [text for text in texts if text.strip() and not _COMMENT.match(text)]
    if not filled:
        raise InputError("The file holds no data.")
    some = filled[:: len(filled) // _DELIMITER_LINES + 1]
    delimiter = delimiter or (hint[1] if hint else find_delimiter(some, decimal_comma))
    widths, wanted, unclosed = lines.shapes(delimiter)
    odd = [int(k) + 1 for k in np.flatnonzero(unclosed) if not _COMMENT.match(lines[k])]
    lines, emptied = quotes.joined(lines, odd, delimiter)
    if emptied:
        widths, wanted, _ = lines.shapes(delimiter)
    wanted[spread], wanted[np.array(emptied, int) - 1] = True, False
    check_size(len(lines), int(np.median(widths[spread])))
    cells, comments = _cells(lines, np.flatnonzero(wanted) + 1, delimiter, bool(hint))
    check_size(len(lines), cells.shape[1])
    widths[comments - 1] = 0
    no_rows = np.append(comments, emptied).astype(int)
    rows = np.delete(np.arange(1, len(lines) + 1, dtype=np.int32), no_rows - 1)
    # A lone column with quoted numbers comes from a comma-separated file.
    lone = "," if any(line.startswith('"') for line in filled[-200:]) else None
    grid = Grid(cells, lone if delimiter == NO_DELIMITER else delimiter, lines)
    return File(grid, rows, comments.tolist(), widths, delimiter)


def _spread(n_rows: int, lines: Lines) -> Any:
    """Positions at both ends, and evenly between."""
    size = int(SAMPLE_LINES * np.clip(100 * len(lines) / len(lines.data), 0.1, 1)) + 1
    ends = np.arange(min(size, n_rows))
    return np.unique(np.r_[ends, n_rows - 1 - ends, np.arange(0, n_rows, n_rows // size + 1)])


def _cells(lines: Lines, numbers: Any, delimiter: str, hinted: bool) -> tuple[pd.DataFrame, Any]:
    """The cells of these lines, and the numbers of those that are comments."""
    texts = b"".join(lines.each_block(numbers, lambda _, text: text.data)).decode().split("\n")[:-1]
    aside = np.array([_COMMENT.match(text) is not None for text in texts])
    aside[0] |= hinted
    try:
        cells = splitting.split(list(itertools.compress(texts, ~aside)), delimiter)
        cells.index = pd.Index(numbers[~aside])
    except ValueError:
        raise InputError("The table cannot be read: a quote is not closed.") from None
    return splitting.tidy(cells), numbers[aside]
