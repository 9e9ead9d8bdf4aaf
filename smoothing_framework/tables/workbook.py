"""The cells of an .xlsx workbook, as text."""

import io
import re
import shlex
import threading
import warnings
import zipfile
from typing import Any

import pandas as pd

from smoothing_framework.errors import InputError, LimitError
from smoothing_framework.support.spelling import unknown_name
from smoothing_framework.tables.cells.kinds import look
from smoothing_framework.tables.cells.words import UNSTORED
from smoothing_framework.tables.source import check_size

RECALCULATE = "Open the file in a spreadsheet and save it, so that the values are stored."
_SMALL = 100  # among stored numbers under this, the text 3,500 is not plainly thousands
_NO_VALUE = re.compile(rb"<(?:\w+:)?(?:v ?/>|v></|f\b[^<]*(?:</[\w:]+>)?\s*</(?:\w+:)?c>)")
# openpyxl warns of styles, and only the process's filters can mute it: one thread at a time may.
_FILTERS = threading.Lock()


def read_sheet(data: bytes, sheet: str | None, comma: bool) -> tuple[pd.DataFrame, str | None]:
    """The sheet of this name, or else the only one with numbers; and a like text's delimiter."""
    import openpyxl

    try:
        with _FILTERS, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            tables = {p.title: _rows(p) for p in book.worksheets if sheet in (None, p.title)}
            gapped = [name for name, rows in tables.items() if any(None in row for row in rows)]
            if gapped and _may_lack_values(data):
                formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
                for name in gapped:
                    _mark_unstored(tables[name], book[name], formulas[name])
    except LimitError:
        raise
    except Exception as fault:  # damage surfaces as any error of zip or XML
        raise InputError(f"The .xlsx file cannot be read: {fault}.") from None
    if sheet is not None and not tables:
        raise InputError(unknown_name("sheet", sheet, book.sheetnames))
    filled = [name for name, rows in tables.items() if any(any(map(_is_number, r)) for r in rows)]
    if not filled:
        unstored = any(UNSTORED in row for rows in tables.values() for row in rows)
        raise InputError("The workbook holds no numbers." + f" {RECALCULATE}" * unstored)
    if len(filled) > 1:
        raise InputError(f"Choose a --sheet: {', '.join(map(shlex.quote, filled))}.")
    rows = tables[filled[0]]
    comma |= any(type(c) is str and "," in c and _is_number(c) for row in rows for c in row)
    sizes = (abs(cell) for row in rows for cell in row if type(cell) is float)
    width = max(map(len, rows))
    texts = [[_text(cell, comma) for cell in row] + [""] * (width - len(row)) for row in rows]
    small = comma and max(sizes, default=_SMALL) < _SMALL
    return pd.DataFrame(texts, range(1, len(rows) + 1), dtype=object), None if small else ","


def _rows(page: Any) -> list[list[Any]]:
    rows: list[list[Any]] = []
    width = 0
    page.reset_dimensions()
    for row in page.iter_rows(values_only=True):
        rows.append(list(row))
        check_size(len(rows), width := max(width, len(row)))
    return rows


def _is_number(value: Any) -> bool:
    return look(str(value).strip()) in ("number", "amount")


def _text(value: Any, comma: bool) -> str:
    """Where text may have decimal commas, a stored 1.125 is 1125e-3, which no mark can change."""
    if comma and type(value) is float:
        mantissa, _, exponent = repr(value).partition("e")
        whole, _, part = mantissa.partition(".")
        return f"{whole}{part}e{int(exponent or 0) - len(part)}"
    return "" if value is None else str(value)


def _may_lack_values(data: bytes) -> bool:
    """A quick look at the XML, which spares most workbooks a second reading."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    return any(_NO_VALUE.search(archive.read(n)) for n in archive.namelist() if "sheets/" in n)


def _mark_unstored(rows: list[list[Any]], values: Any, formulas: Any) -> None:
    """A formula whose result is empty text does have a value, and its type says so."""
    formulas.reset_dimensions()
    for row, stored, written in zip(rows, values.iter_rows(), formulas.iter_rows(), strict=True):
        for k, (value, formula) in enumerate(zip(stored, written, strict=True)):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                row[k] = UNSTORED
