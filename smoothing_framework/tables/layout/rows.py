"""What each line is: a title, the header, data, a total or a note. None goes unreported."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells.kinds import look
from smoothing_framework.tables.cells.words import UNSTORED
from smoothing_framework.tables.grid import File
from smoothing_framework.tables.layout import edges
from smoothing_framework.tables.layout.body import Body, listed
from smoothing_framework.tables.layout.header import Row, read_header
from smoothing_framework.tables.text.lines import Lines

_REMARK = re.compile(r"(?!thousand|[a-z]+illion)[(\[]?[^\W\d]{3}", re.IGNORECASE)


def find_body(
    file: File, header: str | None = None, codes: Collection[str] = ()
) -> tuple[Body, int]:
    """The table, and how many lines lie below it. `codes` stand for a missing value."""
    cells = file.grid.cells
    if words := [code for code in codes if look(code) in ("text", "amount")]:
        cells = cells.mask(cells.isin(words), "NA")
    filled = cells[(cells != "").any(axis=1)]
    written = filled.index
    if header not in (None, "none"):
        filled = filled.loc[_header_line(header, filled) :]
    pattern = edges.pattern_of(filled)
    ends = filled.drop(filled.index[edges.MARGIN : -edges.MARGIN])
    outer = [Row(line, row) for line, *row in ends.itertuples()]
    start = int(header != "none") if header else edges.first_row(outer[: edges.MARGIN], pattern)
    if start >= len(outer):
        raise InputError("The file holds no numbers below its header.")
    above, sums = outer[:start], edges.totals(outer[start:], pattern)
    first = next(row.line for row in outer[start:] if row.line not in sums)
    last = edges.last_line(
        [row for row in outer[-edges.MARGIN :] if row.line >= first], pattern, sums
    )
    below = [row for row in outer if row.line > last]
    if file.grid.lines and not below:  # how pandas ends a lone column with missing values
        quoted = [k for k in file.rows[-edges.MARGIN :] if file.grid.lines[k - 1].strip() == '""']
        last = max([last, *quoted])
    found = read_header(file, above, pattern.kinds, first, named=header is not None)

    top = found.lines[-1] + 1 if found.lines else first
    sample = cells.loc[top:last]
    repeats = _repeats(file, sample, [row for row in above if row.line in found.lines], last)
    aside = [*repeats, *written[(written >= top) & (written < first)]]
    rows = file.rows[np.searchsorted(file.rows, top) : np.searchsorted(file.rows, last, "right")]
    if aside:
        rows, sample = rows[~np.isin(rows, aside)], sample.drop(aside, errors="ignore")
    names = found.names if found.lines else [""] * _usual_width(file, sample, pattern)
    notices = _remarks(file, sample, len(names), bool(found.lines), pattern)

    valued = [row for row in outer[start:] if row.line < first] + [
        row for row in below if "number" in pattern.looks(row.cells)
    ]
    left_out = {
        "above the header": written[written < outer[start].line].difference(found.lines).tolist(),
        "comments": [line for line in file.comments if line not in found.lines],
        "the header again": repeats,
        **{repr(row.label[:30]): [row.line] for row in valued},
        "below the data": [row.line for row in below if row not in valued],
    }
    said = [f"{spans(lines)} ({why})" for why, lines in left_out.items() if lines]
    notices += [f"header on lines {spans(found.lines)}"] if len(found.lines) > 1 else []
    if not file.grid.lines and len(unstored := cells.index[(cells == UNSTORED).any(axis=1)]):
        notices.append(f"formulas with no stored value on line(s) {spans(unstored)}")
    body = Body(
        file=file,
        names=names,
        aliases=found.aliases or [[] for _ in names],
        rows=rows,
        sample=sample.iloc[:, : len(names)],
        notices=notices + ([f"lines left out: {listed(said, 8)}"] if said else []),
    )
    return body, len(below)


def spans(lines: Any) -> str:
    """Line numbers in short: 1-3, 7."""
    runs = np.split(np.asarray(lines), np.flatnonzero(np.diff(lines) != 1) + 1)
    return listed((f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs), 4)


def _header_line(header: str, filled: pd.DataFrame) -> int:
    if not header.isdecimal() or int(header) not in filled.index:
        raise InputError(
            f"--header takes the number of a line that has names, or none; got {header!r}."
        )
    return int(header)


def _repeats(file: File, sample: pd.DataFrame, header: list[Row], last: int) -> list[int]:
    """Where files were joined, or pages. In a lone column, the word may be a value."""
    found = set()
    for line, cells in (row for row in header if len(row.cells) > 1):
        found.update(sample.index.to_numpy()[(sample.to_numpy() == cells).all(axis=1)].tolist())
        if file.is_sampled and isinstance(file.grid.lines, Lines):
            found.update(k for k in file.grid.lines.copies(line) if sample.index[0] <= k <= last)
    return sorted(found)


def _usual_width(file: File, sample: pd.DataFrame, pattern: edges.Pattern) -> int:
    """Of a table with no header."""
    if file.widths is None or file.separator != ",":
        return pattern.width
    lines = sample.index.to_numpy()[(sample != "").any(axis=1)]
    return min(pattern.width, int(np.quantile(file.widths[lines - 1], 0.5, method="higher")))


def _remarks(
    file: File, sample: pd.DataFrame, width: int, has_header: bool, pattern: edges.Pattern
) -> list[str]:
    """A notice of words after whole rows. Other extra cells may have shifted a row's values."""
    long = sample[(sample.iloc[:, width:] != "").any(axis=1)]
    # Of a large file, only the lines of an unusual width are all in the sample.
    all_seen = not len(long) or not file.is_sampled or np.median(file.widths) <= width
    for line, *row in long.itertuples():
        typed = [look(row[k]) for k in pattern.typed if k < width]
        whole = width > 1 and width - 1 in pattern.typed and "text" not in typed
        remark = all_seen and whole and _REMARK.match(row[width]) and look(row[width]) == "text"
        if not remark and (has_header or any(look(cell) == "number" for cell in row[width:])):
            advice = "Quote any cell that has the delimiter in it, or remove the extra ones"
            if width == 1 and file.separator == ",":
                advice = "If its comma is a decimal mark, set --decimal comma"
            others = "header" if has_header else "others"
            raise InputError(f"Line {line} has more cells than the {others}. {advice}.")
    return [f"words after the row left out on line(s) {spans(long.index)}"] if len(long) else []
