"""What cells of text hold: nothing, numbers or dates. A column is read as a whole."""

from smoothing_framework.tables.cells.amounts import decimal_mark, numbers
from smoothing_framework.tables.cells.days import dates
from smoothing_framework.tables.cells.kinds import kind
from smoothing_framework.tables.cells.words import MISSING

__all__ = ["MISSING", "dates", "decimal_mark", "kind", "numbers"]
