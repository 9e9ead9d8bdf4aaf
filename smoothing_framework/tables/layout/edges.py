"""Where the data start and end, among titles, totals and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells import amounts
from smoothing_framework.tables.cells.kinds import kind, look
from smoothing_framework.tables.cells.words import month
from smoothing_framework.tables.layout.body import SPARSE
from smoothing_framework.tables.layout.header import Row, is_units, times_across
from smoothing_framework.tables.layout.names import is_total, role

MARGIN = 300  # lines at each end in which titles and notes are looked for
_TITLES = 20  # lines below a title that is a number, in which the header is looked for
_SENTENCE = 3  # words more than a row of data has; one or two may be a slip and a remark
_NOTE = re.compile(r"[:©]|^(source|copyright|note|sum|end)|^\(.*\)$|^[-=_ ]{3,}$", re.IGNORECASE)
_CAPTION = re.compile(r"\w:( |$)|©|^\([cC]\)")


class Pattern(NamedTuple):
    """What most rows have in each column; `typed` are the columns that are not text."""

    kinds: list[str]
    typed: list[int]
    has_colons: bool
    """Whether the data's own labels look like captions, such as "Source: ..."."""
    width: int
    """How many columns most rows reach."""

    def looks(self, row: Sequence[str]) -> list[str]:
        """The kind of each typed cell. A unit is at home only in a column that has units."""
        found = [look(row[k]) for k in self.typed]
        for j, k in enumerate(self.typed):
            if found[j] == "amount":
                footnoted = self.width > 1 and amounts.look(row[k]) == "footnoted"
                found[j] = "number" if footnoted or self.kinds[k] == "amount" else "text"
        return found

    def is_prose(self, row: Sequence[str]) -> bool:
        """Whether it is a note whose words were split like cells, so that a year seems a value."""
        if not self.has_colons and _CAPTION.search(row[0]) and look(row[0]) == "text":
            return True
        words = self.looks(row).count("text"), list(map(look, row[self.width :])).count("text")
        return all(words) and sum(words) >= _SENTENCE

    def is_data(self, row: Sequence[str]) -> bool:
        """Whether a row is data, if perhaps mistyped."""
        found = self.looks(row)
        mistyped = row[self.typed[0]][:1].isdigit() and "number" in found[1:]
        if "date" in self.kinds:
            dated = look(row[self.kinds.index("date")]) == "date"
            return dated or (mistyped and not self.is_prose(row))
        if (not self.has_colons and _CAPTION.search(row[0])) or self.is_prose(row):
            return False
        if not any(row[k] for k in self.typed):  # a title, if it has words
            return not any(kind(cell) == "text" for cell in row[: self.typed[0]])
        return found[0] == "number" or "text" not in found or mistyped

    def is_broken_data(self, row: Sequence[str]) -> bool:
        """Whether it has the values of a row, and a first cell that is no plain label."""
        found, first = self.looks(row), row[self.typed[0]]
        if len(found) == 1:
            return look(first) == "amount" and (" " not in first or "." in first)
        worded = re.search(r"[^\W\d]{2}", first) and not _counts(first)
        return "number" in found[1:] and not (worded or is_total(first) or self.is_prose(row))


def pattern_of(filled: pd.DataFrame) -> Pattern:
    """From rows spread over the file."""
    some = filled.iloc[:: len(filled) // MARGIN + 1]
    looks = np.vectorize(look, otypes=[object])(some)
    valued = ((looks != "text") & (looks != "missing")).any(axis=1)
    words = (looks == "text").sum(axis=1)
    valued &= words < _SENTENCE + (np.median(words[valued]) if valued.any() else 0)
    plain = ((looks == "number") | (looks == "date")).any(axis=1) & valued
    kinds = []
    # Names such as 10Y look like amounts, and so count only where rows of amounts are the rule.
    for column in looks[plain if 2 * plain.sum() > valued.sum() else valued].T:
        counts = Counter(one for one in column if one != "missing")
        sparse = not counts or counts.total() < SPARSE * len(column)
        commonest = max(("date", "number", "amount", "text"), key=counts.__getitem__)
        kinds.append("text" if sparse else commonest)
    if set(kinds) == {"text"}:
        raise InputError("The file holds no numbers.")
    colons = 2 * sum(bool(_CAPTION.search(cell)) for cell in some[0][valued]) > valued.sum()
    typed = [k for k, one in enumerate(kinds) if one != "text"]
    common = np.flatnonzero(2 * (some[valued] != "").sum().to_numpy() >= valued.sum())
    return Pattern(kinds, typed, bool(colons), int(max([*typed, *common])) + 1)


def first_row(head: list[Row], pattern: Pattern) -> int:
    """The position of the first row of data among the file's first rows."""
    rows, width = [row.cells for row in head], len(pattern.typed)
    data = (k for k, row in enumerate(rows) if pattern.is_data(row) and not (k and is_units(row)))
    if (start := next(data, None)) is None:
        raise InputError(f"No row of data is among the first {MARGIN} lines. Set --header LINE.")
    named = [k for k in range(start) if set(pattern.looks(rows[k])) == {"text"}]
    for k in range(start, min(start + _TITLES, len(rows) - 1)):
        found = set(pattern.looks(rows[k]))
        if _heads_wide_table(rows, k) or (
            found == {"text"} and width > 1 and start - 1 not in named
        ):
            return k + 1
        adjacent = head[k + 1].line == head[k].line + 1
        if found <= {"number", "date"} and (adjacent or not times_across(rows[k + 1])):
            break
    # pandas names an unnamed series 0, beside an empty name for the index; a bond's name is 10.
    unnamed = rows[start][:width] == ["", *map(str, range(width - 1))]
    numbered = role(head[start].label) and not any(role(row.label) for row in head[start + 1 :])
    if width > 1 and (unnamed or numbered):
        return start + 1
    # Under a header, a label with no values is a missing value; but not pandas' name of the index.
    between = range(named[-1] + 1, start) if named else ()
    empty = not any(rows[k][j] for k in between for j in pattern.typed)
    if empty and pattern.typed[0] > 0 and "date" not in pattern.kinds:
        labels = (k for k in between if not role(head[k].label) and not is_units(rows[k]))
        start = min(labels, default=start)
    while start and pattern.is_broken_data(above := rows[start - 1]) and not times_across(above):
        term = re.fullmatch(r"\d+[DWMY]", above[pattern.typed[0]])  # a bond's name, such as 10Y
        if term or (start == 1 and not (width == 1 and re.search(r"\d[.,]\d", head[0].label))):
            break
        start -= 1
    return start


def _heads_wide_table(rows: list[list[str]], k: int) -> bool:
    """Under a row of names, prices such as 1850, 1851 and 1852 are not years."""
    across = times_across(rows[k])
    if not across or times_across(rows[k + 1]):
        return False
    above = {rows[k - 1][j] for j in across if k and kind(rows[k - 1][j]) == "text"}
    return len(above) < len(across) or (len(across) > 2 and min(across) > 0)


def totals(rows: list[Row], pattern: Pattern) -> set[int]:
    """The lines that sum up the rest: by their label, or as the one label that counts nothing."""
    labels = Counter(row.label for row in rows)
    found = {row.line for row in rows if is_total(row.label) and labels[row.label] == 1}
    if "date" in pattern.kinds:
        return {row.line for row in rows if row.line in found and not pattern.is_data(row.cells)}
    data = [row for row in rows if pattern.is_data(row.cells) and row.line not in found]
    if len(data) > 2 and pattern.typed[0] > 0:
        counting = [_counts(row.cells[0]) for row in data]
        if all(counting[:-1]) and not counting[-1] and data[-1].cells[0]:
            found.add(data[-1].line)
    return found if data else set()


def last_line(tail: list[Row], pattern: Pattern, sums: set[int]) -> int:
    """The last line of data. A mistyped value counts, so that it is reported as such."""
    rows = [row for row in tail if row.line not in sums]
    data = (r for r in rows[::-1] if pattern.is_data(r.cells) or pattern.is_broken_data(r.cells))
    last = next(data, tail[-1]).line
    for row in rows:
        if row.line == last + 1 and not _is_note(" ".join(row.cells).strip()):
            last = row.line
    return last


def _counts(label: str) -> bool:
    return bool(re.search(r"\d", label) or month(label))


def _is_note(text: str) -> bool:
    sentence = (" " in text and not text[0].isdigit()) or len(re.findall(r"[^\W\d]{3,}", text)) > 1
    return bool(sentence or _NOTE.search(text) or is_total(text))
