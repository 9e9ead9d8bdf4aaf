"""A table once it is found: its columns' names and kinds, and its rows."""

import functools
import re
import shlex
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.support.spelling import plain, unknown_name
from smoothing_framework.tables.cells.days import is_calendar
from smoothing_framework.tables.cells.formats import frequency
from smoothing_framework.tables.cells.kinds import look
from smoothing_framework.tables.cells.words import SPREADSHEET_ERRORS, UNSTORED
from smoothing_framework.tables.grid import File, Grid
from smoothing_framework.tables.layout.names import is_measure, role
from smoothing_framework.tables.options import quoted
from smoothing_framework.tables.text.splitting import TEXT

_JUDGED = 300  # cells by which a column is classed
SPARSE = 0.02  # a column with a smaller share of its cells filled is empty
_NUMERIC = 0.25  # a column with this share of numbers among words could be the series
_TOP = 500  # rows by which an order is judged; a large file's sample has up to so many in a run
_LONGEST = 60  # characters of a name in a message
_MONTH_AND_YEAR = re.compile(r"(0[1-9]|1[0-2])\.(19|20)\d\d")


@attrs.frozen(kw_only=True, eq=False)
class Body:
    """Each column is a "number", a "date", "text" or "empty"."""

    file: File
    names: list[str]
    """As the header has them, or "" where it has none."""
    aliases: list[list[str]]
    """What the other rows of the header say about each column."""
    rows: Any
    sample: pd.DataFrame
    kinds: list[str] = attrs.Factory(lambda self: _kinds(self.sample, self.names), takes_self=True)
    notices: list[str] = attrs.field(factory=list)

    def name(self, column: int) -> str:
        """A column's name, or else its number."""
        return self.names[column] or str(column + 1)

    def key(self, column: int) -> str:
        """What a flag can call a column: its name, unless that is shared or cannot be given."""
        name = self.names[column]
        usable = "=" not in name and len(shlex.quote(name)) <= _LONGEST
        return name if name and usable and self.matching(name) == [column] else str(column + 1)

    def choices(self, columns: Iterable[int]) -> str:
        """These columns, each as it must be typed after a flag, and then its name if need be."""
        keys = [(shlex.quote(self.key(k)), self.key(k), self.name(k)) for k in columns]
        return listed(typed if key == name else f"{key} ({name[:50]})" for typed, key, name in keys)

    def of_kind(self, *kinds: str) -> list[int]:
        """The columns of these kinds."""
        return [k for k, kind in enumerate(self.kinds) if kind in kinds]

    def matching(self, wanted: str) -> list[int]:
        """The columns of this name: as typed, in any letter case, or in another header row."""
        for key in enumerate([wanted, folded(wanted), folded(wanted)]):
            if found := self._spellings.get(key):
                return found
        return (
            [int(wanted) - 1] if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names) else []
        )

    @functools.cached_property
    def _spellings(self) -> dict[tuple[int, str], list[int]]:
        """The columns of each spelling, which is paired with its rank in `matching`."""
        found = defaultdict(list)
        for k, (name, aliases) in enumerate(zip(self.names, self.aliases, strict=True)):
            for key in {(0, name), (1, folded(name)), *((2, folded(one)) for one in aliases)}:
                found[key].append(k)
        return found

    def find(self, wanted: str, among: Sequence[int] | None = None) -> int:
        """The one column of this name or number."""
        found = [k for k in self.matching(wanted) if among is None or k in among]
        if not found:
            raise InputError(unknown_name("column", wanted, set(filter(None, self.names[:200]))))
        if len(found) == 1:
            return found[0]
        rows = zip(self.aliases[0], *(self.aliases[k] for k in found), strict=True)
        labelled = [f"{row[0]}={row[1]}" for row in rows if row[0] and len(set(row[1:])) > 1]
        other = f"; or choose one, as in --where {quoted(labelled[0])}" if labelled else ""
        raise InputError(
            f"Several columns are named {wanted!r}; give its number instead, counting from 1: "
            f"{listed(str(k + 1) for k in found)}{other}."
        )

    def text(self, columns: Iterable[int]) -> pd.DataFrame:
        """These columns, whole."""
        return self.file.read_columns(self.rows, dict.fromkeys(columns, TEXT))

    def only(self, keep: Any) -> "Body":
        """The rows that this mask keeps. Columns that are not empty in them keep their kinds."""
        sample = self.file.sample_of(self.rows[keep]) if self.file.is_sampled else self.sample[keep]
        sample = sample.iloc[:, : len(self.names)]
        pairs = zip(self.kinds, _kinds(sample, self.names), strict=True)
        kinds = [old if new == "empty" else new for old, new in pairs]
        return attrs.evolve(self, rows=self.rows[keep], sample=sample, kinds=kinds)

    def role(self, column: int) -> str | None:
        """What any of a column's names says that it is for."""
        return next(filter(None, map(role, [self.names[column], *self.aliases[column]])), None)

    def top(self) -> pd.DataFrame:
        """The first rows that are not empty, by which the order of a column is judged."""
        first = self.sample[:_TOP]
        first = first.iloc[: np.count_nonzero(first.index == self.rows[: len(first)])]
        return first[(first != "").any(axis=1)]

    def closed(self) -> "Body":
        """Without the file's content, which may be large; the sample stays."""
        return attrs.evolve(self, file=File(Grid(self.sample, None, []), self.rows[:0], []))


def _kinds(sample: pd.DataFrame, names: list[str]) -> list[str]:
    filled = sample[(sample != "").any(axis=1)]
    return [_kind(filled[k], name) for k, name in enumerate(names)]


def _kind(column: "pd.Series[str]", name: str) -> str:
    cells = column.iloc[:: len(column) // _JUDGED + 1].tolist()
    counts = Counter(
        "amount" if cell.lower() in SPREADSHEET_ERRORS else look(cell) for cell in cells
    )
    counts["missing"] -= (unstored := cells.count(UNSTORED))
    counts["date" if counts["date"] else "amount"] += unstored
    if counts["date"] > 1:  # years may be stacked with their quarters or months
        counts["date"] += sum(len(cell) == 4 and frequency(cell) == "annual" for cell in cells)
    present = len(cells) - counts["missing"]
    if not present or present < SPARSE * len(cells):
        return "empty"
    if 2 * counts["date"] >= present or all(map(_MONTH_AND_YEAR.fullmatch, cells)):
        return "date" if is_calendar(column[:_JUDGED]) else "text"
    constant = len(set(cells)) == 1 < len(cells) - 1 and not unstored
    if constant and not counts["number"] and not is_measure(name):
        return "text"  # "5 min" on every row describes the series, and is none
    # Numbers that cannot be read may still be the series: Rs. 5.10, or 101 1/2.
    sign = re.compile(r"\d" if is_measure(name) else r"^[^\d,]{0,8}\d+[.,]\d|^\d+ [^A-Z]")
    unread = sum(bool(sign.search(cell)) for cell in cells) / 2
    numeric = max(counts["number"] + counts["amount"], unread)
    return "number" if numeric >= _NUMERIC * present else "text"


def folded(name: str) -> str:
    """The name without what people vary in typing it: letter case, spaces, a final point."""
    return " ".join(unicodedata.normalize("NFC", plain(name)).split()).casefold().removesuffix(".")


def listed(items: Iterable[str], most: int = 30) -> str:
    """The first few, and how many more there are."""
    some = [item[:_LONGEST] for item in items]
    return ", ".join(some[:most]) + (f", and {len(some) - most} more" if len(some) > most else "")
