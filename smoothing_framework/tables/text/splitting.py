"""Lines split into cells, by pandas' parser."""

import io
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells.words import MISSING, SPREADSHEET_ERRORS
from smoothing_framework.tables.source import MAX_COLUMNS, check_size
from smoothing_framework.tables.text.lines import SPACES, Lines

NO_DELIMITER = "\x1f"  # which no file has, for a single column
_CASES = (str, str.upper, str.title)
_NO_VALUE = sorted({"NaN", *(case(m) for m in MISSING - SPREADSHEET_ERRORS for case in _CASES)})
# Before pandas 3.1, floats are off in the last digit unless it is told otherwise.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
)
_strip = np.frompyfunc(str.strip, 1, 1)


class Reader(NamedTuple):
    """How a column is read: as pandas' `dtype`, then by `convert`, which may raise ValueError."""

    dtype: Any
    convert: Callable[[Any], tuple[Any, ...]]
    gives: tuple[Any, ...]


def _finite(values: Any) -> tuple[Any]:
    if np.isinf(values).any():
        raise ValueError("a number is infinite")
    return (values,)


TEXT = Reader(object, lambda cells: (_strip(cells),), (object,))
FLOAT = Reader(float, _finite, (float,))


def split(texts: list[str], delimiter: str) -> pd.DataFrame:
    """The cells of a few lines, as they are."""
    width = max(
        len(text.split(None, MAX_COLUMNS)) if delimiter == SPACES else text.count(delimiter) + 1
        for text in texts
    )
    check_size(len(texts), width)
    block = "\n".join([*texts, ""]).encode()
    return _parse(block, delimiter, width or 1, dict.fromkeys(range(width or 1), TEXT), ".")


def tidy(cells: pd.DataFrame) -> pd.DataFrame:
    """Without spaces round each cell, or empty columns at the end."""
    text = _strip(cells.to_numpy(object))
    width = max(np.flatnonzero((text != "").any(axis=0)), default=0) + 1
    return pd.DataFrame(text[:, :width], cells.index, dtype=object)


def read_columns(
    lines: Lines, rows: Any, delimiter: str, width: int, readers: Mapping[int, Reader], decimal: str
) -> pd.DataFrame:
    """Some columns of many lines. One is text after all if a cell of it needs care.

    Where a reader gives two arrays for column k, the second is column ~k.
    """
    columns = {
        key: np.empty(len(rows), dtype)
        for k, reader in readers.items()
        for key, dtype in zip((k, ~k), reader.gives, strict=False)
    }
    failed = set()

    def work(part: slice, text: Any) -> None:
        cells = _parse(text.data, delimiter, width, readers, decimal)
        if len(cells) != len(rows[part]):
            raise ValueError(f"a quote is not closed, after line {rows[part][0]}")
        for k, reader in readers.items():
            try:
                for key, found in zip((k, ~k), reader.convert(cells[k].to_numpy()), strict=False):
                    columns[key][part] = found
            except ValueError:
                failed.add(k)
                raise

    try:
        lines.each_block(rows, work)
    except ValueError as fault:
        failed = failed or {k for k in readers if readers[k] is FLOAT}
        if not failed:
            raise InputError(f"The table cannot be read: {fault}.") from None
        columns.clear()
        again = {**readers, **dict.fromkeys(failed, TEXT)}
        return read_columns(lines, rows, delimiter, width, again, decimal)
    index = pd.Index(rows, copy=False)
    found = {k: pd.Series(one, index, one.dtype, copy=False) for k, one in columns.items()}
    return pd.DataFrame(found, index, copy=False)


def _parse(
    block: Any, delimiter: str, width: int, readers: Mapping[int, Reader], decimal: str
) -> pd.DataFrame:
    if not delimiter.isascii():  # which pandas' compiled parser does not take
        block = bytes(block).replace(delimiter.encode(), NO_DELIMITER.encode())
        delimiter = NO_DELIMITER
    # A first line of full width keeps pandas from taking a short title for the table's shape.
    top = (" " if delimiter == SPACES else delimiter).join(f"c{k}" for k in range(width))
    floats = {f"c{k}": _NO_VALUE for k in readers if readers[k] is FLOAT}
    cells: pd.DataFrame = pd.read_csv(
        io.BytesIO(top.encode() + b"\n" + block),
        sep=delimiter,
        usecols=list(readers) or [0],
        dtype={f"c{k}": reader.dtype for k, reader in readers.items()},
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
    cells.columns = pd.Index(sorted(readers) or [0])
    return cells
