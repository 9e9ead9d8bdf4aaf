"""The command line's reader, for Python."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from smoothing_framework.errors import DataWarning, InputError
from smoothing_framework.support.spelling import suggests_keywords, unknown_name
from smoothing_framework.tables.options import CHOICES, ReadOptions
from smoothing_framework.tables.series import read


@suggests_keywords
def read_series(
    path: str | os.PathLike[str],
    column: str | int | Iterable[str | int] | None = None,
    *,
    where: Mapping[str, Any] | str | Iterable[str] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    frequency: str | None = None,
    gaps: str | None = None,
    transform: str | None = None,
    index: str | int | None = None,
    header: int | str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    blank_rows: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Any:
    """A series from a text file or a workbook, in time order, ready for `smooth` or `fit`.

    Where the file can be read in two ways, an `InputError` names the argument that settles it.
    Absent dates give a `DataWarning`. `.attrs["report"]` says what was read and what was left out.

    Args:
        path: The file, which may be gzip; "-" for standard input; or "sample:nile".
        column: A name in any letter case, or a number that counts from 1. Several make a vector.
        where: The rows of one series among several, as `{"country": "Peru"}` or "country=Peru".
        missing: Codes that stand for no value, such as -999; "none" if such values were measured.
        frequency: The rows to take where a file stacks several frequencies: "annual",
            "half-yearly", "quarterly", "monthly", "weekly" or "daily".
        gaps: "fill" makes absent dates missing steps, and "ignore" counts each row as one step.
        transform: "log-returns" is 100 times the difference of logs.
        index: The column of times, or "none" to keep the file's order.
        header: The line that has the names, counting from 1, or "none".
        delimiter: A character, "tab" or "space".
        decimal: "point" or "comma".
        date_order: "dmy", "mdy" or "ymd".
        blank_rows: "missing" or "skip", for empty lines in a file without dates.
        encoding: Any that Python knows.
        sheet: The name of a workbook's sheet.

    Returns:
        A pandas Series of floats, or a DataFrame if there are several columns.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file; got a {type(path).__name__}.")
    if isinstance(where, Mapping):
        where = [f"{name}={value}" for name, values in where.items() for value in _texts(values)]
    decimal = {".": "point", ",": "comma"}.get(str(decimal), decimal)
    single = {
        **{"gaps": gaps, "transform": transform, "index": index, "header": header, "sheet": sheet},
        **{"delimiter": delimiter, "decimal": decimal, "date_order": date_order},
        **{"blank_rows": blank_rows, "encoding": encoding, "frequency": frequency},
    }
    given: dict[str, Any] = {k: str(value) for k, value in single.items() if value is not None}
    for name, valid in CHOICES.items():
        if given.get(name, valid[0]) not in valid:
            raise InputError(unknown_name(name, given[name], valid))
    options = ReadOptions(
        columns=_texts(column), where=_texts(where), missing=_texts(missing), **given
    )
    try:
        table, report, doubts = read(os.fspath(path), options)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {_for_python(str(error))}") from None
    for doubt in doubts:
        warnings.warn(f"{os.fspath(path)}: {_for_python(doubt + '.')}", DataWarning, stacklevel=3)
    found = table.iloc[:, 0] if table.shape[1] == 1 else table
    found.attrs.update(report=report, rows=len(found))  # their gaps need no second warning
    return found


def _texts(values: Any) -> list[str]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [] if values is None else [str(value) for value in (values if several else [values])]


def _for_python(message: str) -> str:
    flags = dict.fromkeys(re.findall(r" --([a-z][a-z-]+)", message))
    arguments = " and ".join(f"{flag.replace('-', '_')}=" for flag in flags)
    return f"{message} In Python, that is {arguments}." if flags else message
