"""The cells that a series needs, from every row of its table."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells import iso
from smoothing_framework.tables.cells.amounts import decimal_mark
from smoothing_framework.tables.cells.words import UNSTORED
from smoothing_framework.tables.grid import SPACES
from smoothing_framework.tables.layout.body import Body
from smoothing_framework.tables.layout.rows import spans
from smoothing_framework.tables.options import ReadOptions
from smoothing_framework.tables.text.splitting import FLOAT, TEXT, Reader
from smoothing_framework.tables.workbook import RECALCULATE


def without_blanks(body: Body, dated: bool, choice: str | None) -> Body:
    """With no dates to tell by, an empty row may be spacing or a missing value."""
    sample, grid, width = body.sample, body.file.grid, len(body.names)
    empty = (sample == "").all(axis=1).to_numpy()
    notices = list(body.notices)
    if grid.delimiter == SPACES and width > 1 + dated:
        for line in sample.index[~empty & (sample.iloc[:, -1] == "")][:1]:
            raise InputError(
                f"Line {line} lacks a cell, and spaces do not show which. Write NA in its place."
            )
    elif body.file.widths is not None and width > 2:
        filled = sample.index[~empty].to_numpy()
        widths = body.file.widths[filled - 1]
        if len(short := filled[widths < min(width, widths.max())]):
            notices.append(
                f"too few cells on line(s) {spans(short)}, so the last ones count as missing"
            )
    skipped = sample.index[empty]
    if not dated and choice != "skip":
        texts = {line: grid.lines[line - 1].strip() if grid.lines else "," for line in skipped}
        skipped = pd.Index([line for line, text in texts.items() if not text and width > 1], int)
        for line, text in texts.items() if choice is None else ():
            if '"' not in text and (text or width == 1):
                raise InputError(
                    f"Line {line} is empty, which may be spacing or a missing value. Set "
                    "--blank-rows missing or --blank-rows skip."
                )
    for line in body.file.comments if width == 1 else ():
        if body.rows[0] < line < body.rows[-1] and not grid.lines[line - 1].strip("# "):
            raise InputError(
                f"Line {line} has only # signs, as a spreadsheet shows a number that is too wide. "
                "Mend or remove it."
            )
    if len(skipped):
        notices.append(f"{len(skipped)} empty row(s) left out")
        kept = body.rows[~np.isin(body.rows, skipped)]
        body = attrs.evolve(body, rows=kept, sample=sample.drop(skipped))
    return attrs.evolve(body, notices=notices)


def fetch(
    body: Body, chosen: list[int], keys: list[int], labels: list[int], options: ReadOptions
) -> tuple[pd.DataFrame, str]:
    """The columns, and their decimal mark. Of a large file, plain cells come converted."""
    given = {"point": ".", "comma": ","}.get(options.decimal or "")
    readers = dict.fromkeys([*labels, *keys, *chosen], TEXT)
    if not body.file.is_sampled:
        cells, used = body.sample[list(readers)], [*keys, *chosen]
        for row, j in np.argwhere(cells[used].to_numpy() == UNSTORED)[:1]:
            place = f"Line {cells.index[row]}: column {body.name(used[j])!r}"
            raise InputError(f"{place} has a formula with no value. {RECALCULATE}")
        return cells, given or _decimal(body, cells, chosen, keys, options.missing)
    marked = any(body.sample[k].str.contains("[.,]").any() for k in chosen)
    decimal = given or _decimal(body, body.sample, chosen, keys, options.missing)
    if given or marked or body.file.grid.delimiter == ",":
        readers |= {k: FLOAT for k in [*keys, *chosen] if body.kinds[k] == "number"}
    for k in keys:
        if body.kinds[k] == "date" and (n_zone := iso.zone_length(body.sample[k])) is not None:
            convert = functools.partial(iso.convert, n_zone=n_zone)
            readers[k] = Reader(f"S{iso.WIDTH}", convert, ("M8[us]", np.int16))
    cells = body.file.read_columns(body.rows, readers, decimal)
    if not given and not marked and cells[chosen[0]].dtype.kind != "f":
        decimal = _decimal(body, cells, chosen, keys, options.missing)
    return cells, decimal


def _decimal(
    body: Body, cells: pd.DataFrame, chosen: list[int], keys: list[int], codes: Sequence[str]
) -> str:
    """From the chosen columns, or from all the numbers if those leave it open."""
    delimiter = body.file.grid.delimiter
    if delimiter != "," and any(
        body.sample[k][:1].str.match(r"\d\d?\.\d\d?\.\d").any() for k in keys
    ):
        delimiter = ";"  # dates with points come from the same countries
    own = [cells[k][~cells[k].isin(codes)] for k in chosen]
    others = [body.sample[k] for k in body.of_kind("number") if k not in chosen][:20]
    try:
        mark = decimal_mark(pd.concat(own), delimiter)
    except InputError as error:
        if "another decimal mark" in str(error):
            raise
        return decimal_mark(pd.concat(own + others), delimiter)
    if mark == "." and delimiter != "," and others:  # 1.250 beside a column with 3,5
        try:
            return decimal_mark(pd.concat([column[:2000] for column in own] + others), delimiter)
        except InputError:
            return mark
    return mark
