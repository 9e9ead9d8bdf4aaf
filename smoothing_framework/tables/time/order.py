"""Putting rows in time order. A guess at the time may reverse a file, but not shuffle it."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells import stamps
from smoothing_framework.tables.cells.days import dates
from smoothing_framework.tables.cells.labels import label_ranks
from smoothing_framework.tables.layout import names
from smoothing_framework.tables.layout.body import Body
from smoothing_framework.tables.layout.claims import MOSTLY, floats
from smoothing_framework.tables.options import quoted
from smoothing_framework.tables.time.index import Times


def show(time: object) -> str:
    """A time as a message gives it."""
    return str(time).removesuffix(" 00:00:00")


def check_order(body: Body, key: int, times: Times, lines: Any, named: bool) -> list[str]:
    """A notice if rows must be moved. `named` is whether the user chose the column."""
    index = times.axis
    if index.is_monotonic_increasing:
        return []
    guessed = not named and not times.is_calendar
    counts = body.kinds[key] == "text" or (any(body.names) and not body.names[key])
    role = "counter" if counts else body.role(key)
    if guessed and not _may_sort(index.to_numpy(), role):
        row = np.flatnonzero(index[1:] < index[:-1])[0] + 1
        raise InputError(
            f"Line {lines[row]}: {index.name} goes back from {show(index[row - 1])} to "
            f"{show(index[row])}. Set --index none to keep the file's order, or --index "
            f"{quoted(body.key(key))} to sort by it."
        )
    if guessed and role == "counter" and not index.is_monotonic_decreasing:
        return [f"sorted by {body.name(key)!r}: to keep the file's order, set --index none"]
    if not named and body.kinds[key] == "date":
        _check_other_dates(body, key)
    how = "newest first" if index.is_monotonic_decreasing else "out of order"
    return [f"{how}, so put in time order"]


def _may_sort(values: Any, role: str | None) -> bool:
    """Not weeks that start again in a new year, nor a measurement with a name like a time's."""
    if values.dtype.kind == "M":
        return bool((values[1:] < values[:-1]).all())
    steps, distinct = np.diff(values), np.diff(np.sort(values))
    if (steps < 0).all():
        if role in names.PARTS:
            return bool(values.max() < 12 or -steps.min() <= values.max() / 2)
        return (
            role not in ("period", "step") or stamps.is_even(values, None) or not (values % 1).any()
        )
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    rotated = (falls == 1 and values[-1] < values[0]) or (rises == 1 and values[-1] > values[0])
    even = np.isclose(distinct, np.median(distinct)).mean() >= MOSTLY
    return bool(even and role and (role in ("step", "counter") or not rotated))


def check_forward(body: Body, others: list[int]) -> None:
    """With no column of times, refuse a file in which something like one runs backward."""
    top = body.top()
    for k in others:
        name, ranks = body.names[k], None
        if body.kinds[k] == "text" and (
            k == others[0] or len(top) > 3 or names.mentions_time(name)
        ):
            ranks = label_ranks(top[k])
        elif body.kinds[k] == "number" and not names.is_measure(name):
            values = floats(top[k])
            if len(values) and (stamps.form(values) or names.mentions_time(name)):
                ranks = values
        if ranks is not None and _runs_backward(np.diff(ranks)):
            raise InputError(
                f"Column {body.name(k)!r} runs backward, from {top[k].iloc[0][:40]!r}, and may be "
                f"the time. Set --index {quoted(body.key(k))} to sort by it, or --index none to "
                "keep the file's order."
            )


def _check_other_dates(body: Body, key: int) -> None:
    """Refuse to sort by one column of dates where another, as well named, gives another order."""
    top, orders = body.top(), {}
    others = [
        k for k in body.of_kind("date") if top[k].is_unique and (body.role(k) or not body.role(key))
    ]
    for k in others if len(others) > 1 else ():
        with contextlib.suppress(InputError):
            orders[k] = tuple(dates(top[k], None).argsort())
    if len(set(orders.values())) > 1:
        some = body.choices(orders)
        raise InputError(f"Columns of dates differ on the order; choose with --index: {some}.")


def _runs_backward(steps: Any) -> bool:
    """Months that run backward rise once a year, and those that run forward fall as often."""
    moves = steps[steps != 0]
    return len(moves) > 0 and bool((moves < 0).mean() >= MOSTLY or (moves == -1).mean() > 0.5)


def sorting(index: "pd.Index[Any]") -> Any:
    """The positions of the rows, oldest first."""
    if index.is_monotonic_increasing or index.is_monotonic_decreasing:
        return slice(None, None, 1 if index.is_monotonic_increasing else -1)
    times = index.to_numpy()
    return (times.view(np.int64) if times.dtype.kind == "M" else times).argsort()
