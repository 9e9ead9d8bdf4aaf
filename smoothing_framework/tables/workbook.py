"""The cells of an .xlsx workbook, as text."""

import io
import warnings
from typing import Any

import pandas as pd

from smoothing_framework.errors import InputError, LimitError
from smoothing_framework.support.spelling import unknown_name
from smoothing_framework.tables.cells.kinds import look
from smoothing_framework.tables.source import check_size


def read_sheet(data: bytes, sheet: str | None) -> pd.DataFrame:
    """The sheet of this name, or else the only one that has numbers."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            tables = {
                page.title: _rows(page) for page in book.worksheets if sheet in (None, page.title)
            }
    except LimitError:
        raise
    except Exception as fault:  # damage surfaces as any error of zip or XML
        raise InputError(f"The .xlsx file cannot be read: {fault}.") from None
    if sheet is not None and not tables:
        raise InputError(unknown_name("sheet", sheet, book.sheetnames))
    filled = {
        name: rows
        for name, rows in tables.items()
        if any(look(c) in ("number", "amount") for row in rows for c in row)
    }
    if not filled:
        raise InputError("The workbook holds no numbers.")
    if len(filled) > 1:
        raise InputError(f"Choose a --sheet: {', '.join(filled)}.")
    (rows,) = filled.values()
    width = max(map(len, rows))
    padded = [row + [""] * (width - len(row)) for row in rows]
    return pd.DataFrame(padded, index=range(1, len(rows) + 1), dtype=object)


def _rows(page: Any) -> list[list[str]]:
    rows: list[list[str]] = []
    width = 0
    page.reset_dimensions()
    for row in page.iter_rows(values_only=True):
        rows.append(["" if value is None else str(value) for value in row])
        width = max(width, len(row))
        check_size(len(rows), width)
    return rows
