"""Quoted cells that run over several lines."""

import csv
from collections.abc import Iterable

from smoothing_framework.errors import InputError
from smoothing_framework.tables.text.lines import SPACES, Lines


def joined(lines: Lines, unclosed: Iterable[int], delimiter: str) -> tuple[Lines, list[int]]:
    """The text with each row on its first line, and the later lines of such rows, now empty.

    `unclosed` are the lines with an odd number of quotes, some of which may be inches.
    """
    pieces, emptied, done = [], list[int](), 0
    for first in unclosed:
        if first <= done:
            continue
        rows = csv.reader(
            (lines[k] if k < len(lines) else "" for k in range(first - 1, len(lines) + 1)),
            delimiter=" " if delimiter == SPACES else delimiter,
            skipinitialspace=True,
        )
        try:
            next(rows)
            last = first + rows.line_num - 1
        except csv.Error:  # a cell longer than any that is meant
            last = len(lines) + 1
        # Two stray quotes would make one cell of all the rows between them.
        marks = {
            lines[k].count(delimiter) for k in range(first - 1, min(last, len(lines), first + 9))
        }
        if last > len(lines) or (
            last > first and len(marks) == 1 and 0 not in marks and lines[first][:1].isdigit()
        ):
            raise InputError(f"Line {first} has a quote that is not closed.")
        if last > first:
            row = lines.span(first, last).replace(b"\r", b"").replace(b"\n", b" ", last - first)
            pieces += [lines.span(done + 1, first - 1), row, b"\n" * (last - first)]
            emptied += range(first + 1, last + 1)
            done = last
    return Lines(b"".join([*pieces, lines.span(done + 1, len(lines))])) if done else lines, emptied
