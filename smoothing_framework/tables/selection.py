"""The one series that the user means, among the rows and columns of a long or wide table."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.support.spelling import unknown_name
from smoothing_framework.tables.cells.kinds import look
from smoothing_framework.tables.cells.words import month
from smoothing_framework.tables.grid import File, Grid
from smoothing_framework.tables.layout import names
from smoothing_framework.tables.layout.body import Body, folded, listed
from smoothing_framework.tables.layout.claims import is_measured
from smoothing_framework.tables.layout.header import times_across
from smoothing_framework.tables.layout.roles import Timing
from smoothing_framework.tables.options import quoted
from smoothing_framework.tables.source import check_size

LOGICAL = {"true": "1", "false": "0", "yes": "1", "no": "0"}


def conditions(where: Sequence[str]) -> dict[str, list[str]]:
    """The values that each column may have."""
    found = defaultdict(list)
    for condition in where:
        name, equals, value = (part.strip() for part in condition.partition("="))
        if not equals or not name:
            raise InputError(f"--where takes COLUMN=VALUE, as in country=Peru; got {condition!r}.")
        found[name].append(value)
    return found


def narrowed(body: Body, where: Sequence[str]) -> tuple[Body, list[int], list[int] | None]:
    """The rows that `where` keeps; the columns that it names; and the columns that it keeps."""
    named, kept = [], None
    for name, values in conditions(where).items():
        # In a header of several rows, a row may be labelled: Ticker,ABC,XYZ.
        places = [j for j, label in enumerate(body.aliases[0]) if folded(label) == folded(name)][:1]
        row = [some[j] if some else "" for j in places for some in body.aliases]
        if row and (body.kinds[0] == "date" or values[0] in row[1:]):
            fits, _ = _matches(pd.Series(row[1:], dtype=object), name, values)
            kept = [int(k) + 1 for k in np.flatnonzero(fits) if kept is None or k + 1 in kept]
            continue
        named.append(k := body.find(name))
        if "*" not in values:
            keep, doubts = _matches(body.text([k])[k], body.key(k), values)
            notice = f"{len(keep) - keep.sum()} row(s) with another {body.name(k)} left out"
            body = attrs.evolve(body.only(keep), notices=[*body.notices, notice, *doubts])
    return body, named, kept


def _matches(column: "pd.Series[str]", name: str, values: list[str]) -> tuple[Any, list[str]]:
    """Which cells have one of the values; and a notice if others nearly do."""
    distinct, wanted, alike = column.unique(), list[str](), list[str]()
    for value in values:
        number = re.compile(rf"0*{re.escape(value)}(\.0*)?")
        near = [
            cell for cell in distinct if folded(cell) == folded(value) or number.fullmatch(cell)
        ]
        if not near:
            message = unknown_name(f"{name} for --where", value, distinct[:5000])
            raise InputError(
                message.partition(" Choose from")[0] + f" Choose from: {listed(distinct)}."
            )
        wanted += [value] if value in near else near
        alike += near
    missed = [f"{name}={cell}" for cell in alike if cell not in wanted]
    notices = [f"if it is the same series, add --where {quoted(one)}" for one in missed[:3]]
    return column.isin(wanted).to_numpy(), notices


def lengthened(body: Body, wanted: Sequence[str], named: Sequence[int]) -> Body:
    """A table with its times across the top, turned to have a row for each; others as given."""
    across = times_across(body.names)
    chosen = (k for name in wanted for k in body.matching(name))
    if not across or body.of_kind("date") or max(chosen, default=-1) >= min(across):
        return body
    labels = [k for k in range(min(across)) if body.kinds[k] != "empty"]
    by_month = all(map(month, across.values()))
    rows = body.sample[(body.sample != "").any(axis=1)]
    down = [
        k
        for k in labels
        if names.role(body.names[k]) in names.PARTS or rows[k].map(month).notna().all()
    ]
    if by_month and not down:
        down = [k for k in labels if rows[k].str.fullmatch(r"\d{4}").all()]
    if len(rows) > 1 and not down:
        varied = [k for k in labels if rows[k].nunique() > 1]
        if not varied:
            raise InputError(
                "The times run across the table, and no label tells its rows apart for --where."
            )
        k = max(varied, key=lambda k: rows[k].nunique())
        why = "The times run across the table, and each row is a series."
        raise several_series(body, k, body.text([k]), why)
    check_size(len(body.rows) * len(across), len(labels) + 2)
    cells = body.text([*labels, *across])
    cells = cells[(cells != "").any(axis=1)]
    long = np.column_stack(
        [
            np.repeat(cells[down].to_numpy(), len(across), axis=0),
            np.tile(np.array(list(across.values()), object), len(cells)),
            cells[list(across)].to_numpy().ravel(),
        ]
    )
    rest = [k for k in labels if k not in down and k not in named]
    varied = [k for k in rest if cells[k].nunique() > 1]
    if varied and cells.duplicated(down).any():
        raise several_series(body, varied[0], cells, "The table holds several series.")
    title = next(
        (cells[k].iloc[0] for k in [*named, *labels] if k in labels and k not in down), "value"
    )
    time = (
        "month" if by_month else "date" if look(next(iter(across.values()))) == "date" else "year"
    )
    sample = pd.DataFrame(long, np.repeat(cells.index, len(across)), dtype=object)
    others = list(map(body.name, sorted(set(range(len(body.names))) - {*down, *across, *named})))
    left_out = [f"columns left out: {listed(others, 8)}"] if others else []
    lines = sample.index.to_numpy()
    return Body(
        file=File(Grid(sample, body.file.grid.delimiter, []), lines, []),
        names=[*(body.names[k] for k in down), time, title],
        aliases=[[] for _ in range(len(down) + 1)] + [["value"]],
        rows=lines,
        sample=sample,
        notices=[*body.notices, "times taken from the header", *left_out],
    )


def several_series(body: Body, k: int, labels: pd.DataFrame, why: str) -> InputError:
    """The error for a table in which column k of these labels tells the series apart."""
    name, values = body.key(k), list(filter(None, labels[k].sort_index().unique()))
    return InputError(
        f"{why} Choose one, as in --where {quoted(f'{name}={values[0]}')}. "
        f"There are: {listed(values, 12)}."
    )


def wanted_columns(body: Body, wanted: Sequence[str], among: list[int] | None) -> list[int]:
    """The columns that the user named."""
    chosen = [body.find(name, among) for name in wanted]
    if len(set(chosen)) < len(chosen):
        raise InputError("A --column is given twice.")
    for k in chosen:
        if body.kinds[k] == "date":
            raise InputError(f"Column {body.name(k)!r} holds dates, and cannot be the series.")
    return chosen


def covariate_columns(
    body: Body, wanted: Sequence[str], series: Sequence[int], among: list[int] | None
) -> list[int]:
    """The columns that a model's formula names."""
    found = [body.find(name, among) for name in wanted]
    for k in found:
        if k in series:
            raise InputError(f"Column {body.name(k)!r} cannot be both the series and a covariate.")
        if body.kinds[k] in ("date", "text") and not is_logical(body, k):
            raise InputError(
                f"Column {body.name(k)!r} must hold numbers to be a covariate. For categories, "
                "add a column of 0 and 1 for each but the first."
            )
    return found


def is_logical(body: Body, column: int) -> bool:
    """Whether a column of words says only true or false, as a spreadsheet or R writes a dummy."""
    if body.kinds[column] != "text":
        return False
    return all(cell.lower() in LOGICAL or look(cell) == "missing" for cell in body.sample[column])


def only_column(
    body: Body, timing: Timing, named: Sequence[int], among: list[int] | None
) -> tuple[list[int], list[str]]:
    """The one column that can be the series; and a notice if others with units were passed over."""
    taken = [*timing.parts.values(), *timing.spare, *named]
    found = [k for k in body.of_kind("number") if k not in taken and (among is None or k in among)]
    labels = [
        k for k in found if names.names_series(body.names[k]) and body.sample[k].duplicated().any()
    ]
    found = [k for k in found if k not in labels] or found
    if not found:
        raise InputError(
            "No column holds a series: there are only dates, row numbers, text or empty cells. "
            "Name one with --column."
        )
    if len(found) == 1:
        return found, []
    # With no header, 19,24 kg may be one number.
    halves = len(body.names) == 2 and body.file.separator == "," and not any(body.names)
    plain = (any(look(cell) == "number" for cell in body.sample[k]) for k in found)
    if not halves and next(plain) and not any(plain) and is_measured(body, found[0]):
        return found[:1], [f"for the numbers with units, set --column: {body.choices(found[1:])}"]
    other = " If the comma is a decimal mark, set --decimal comma." * halves
    raise InputError(
        f"Several columns could be the series; choose with --column: {body.choices(found)}.{other}"
    )
