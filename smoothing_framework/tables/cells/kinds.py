"""What one cell looks like. This finds the table in a file; it reads no value."""

import functools

from smoothing_framework.tables.cells import amounts, formats
from smoothing_framework.tables.cells.words import is_missing


def kind(cell: str) -> str:
    """One of missing, number, date and text."""
    return "text" if (found := look(cell)) == "amount" else found


def look(cell: str) -> str:
    """As `kind`, but a number with a currency, a unit or a footnote is an amount."""
    # Only a date's first digits matter here, so that most cells share one answer.
    if len(cell) > amounts.LONGEST:
        return "text"
    return "missing" if is_missing(cell) else _look(cell[:2] + cell[2:].translate(amounts.ONES))


@functools.lru_cache(maxsize=4096)
def _look(cell: str) -> str:
    found = amounts.look(cell).replace("footnoted", "amount")
    return "date" if found != "number" and formats.is_date(cell) else found
