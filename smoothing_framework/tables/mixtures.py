"""Signs that the rows are not one series: repeated times, several sources, or totals."""

import re
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells import formats
from smoothing_framework.tables.cells.words import WEEKDAY
from smoothing_framework.tables.layout import names
from smoothing_framework.tables.layout.body import Body
from smoothing_framework.tables.selection import several_series
from smoothing_framework.tables.time.index import Times
from smoothing_framework.tables.time.order import show

_MOST_SERIES = 2000
_CYCLES = re.compile(
    rf"{WEEKDAY}|spring|summer|autumn|fall|winter|[ap]m|day|night|morning|evening", re.I
)


def label_columns(body: Body, taken: list[int]) -> list[int]:
    """The columns that might say which series a row belongs to."""
    repeated = [
        k
        for k in body.of_kind("text", "number")
        if k not in taken and body.sample[k].duplicated().any()
    ]
    return [k for k in repeated if body.kinds[k] == "text" or names.names_series(body.names[k])]


def check_distinct(body: Body, times: Times, lines: Any, taken: list[int]) -> None:
    """Refuse two rows with the same time."""
    index = times.axis
    if (index.is_monotonic_increasing and not (index[1:] == index[:-1]).any()) or index.is_unique:
        return
    time = index[index.duplicated()][0]
    pair = lines[index == time][:2]
    why = f"Lines {pair[0]} and {pair[1]} have the same {index.name}, {show(time)}."
    rows = body.file.read_columns(np.unique(pair), dict.fromkeys(range(len(body.names)), object))
    differ = [k for k in range(len(body.names)) if k not in taken and rows[k].nunique() > 1]
    labels = label_columns(body, taken)
    for k in [k for k in differ if k in labels] or [k for k in differ if body.kinds[k] == "text"]:
        raise several_series(body, k, f"{why} The file holds several series.")
    raise InputError(
        f"{why} Remove one; choose one series of several with --where COLUMN=VALUE; or name the "
        "column of times with --index, which may be none."
    )


def check_one_series(body: Body, labels: Any, index: Any, values: Any) -> None:
    """Refuse rows that a label parts into series. All are in time order; `index` may be None."""
    for k in labels:
        codes, distinct = pd.factorize(labels[k].to_numpy())
        if not 1 < len(distinct) < min(len(codes), _MOST_SERIES):
            continue
        if any(_CYCLES.fullmatch(cell) or formats.period(cell, "M") for cell in distinct):
            continue
        if names.names_series(body.names[k]) or _separate(codes, index, values[:, 0]):
            error = several_series(
                body, k, f"Column {body.name(k)!r} seems to part the rows into several series."
            )
            raise InputError(f"{error} If they are one, set --where '{body.name(k)}=*'.")


def _separate(codes: Any, index: Any, values: Any) -> bool:
    """Whether the groups take turns, keep clocks of their own, or follow on at other levels."""
    n_groups, sizes = codes.max() + 1, np.bincount(codes)
    changes = np.count_nonzero(np.diff(codes))
    if sizes.min() < 2:
        return False
    ranges = pd.Series(values).groupby(codes).agg(["min", "max"]).sort_values("min").to_numpy()
    apart = (ranges[1:, 0] - ranges[:-1, 1] > 2 * np.ptp(ranges, axis=1).max()).any()
    in_turn = (codes[n_groups:] == codes[:-n_groups]).all()
    if index is None:
        blocks = changes == n_groups - 1
        return bool(
            (in_turn and (apart or sizes.min() > 2)) or (blocks and (apart or np.ptp(sizes) == 0))
        )
    ticks = index.to_numpy().astype(np.int64 if index.dtype.kind == "M" else float)
    own = pd.Series(ticks).groupby(codes).diff().dropna()
    interleaved = (
        changes >= n_groups
        and own.nunique() <= max(1, len(own) // 10)
        and np.ptp(np.diff(ticks)) > 0
    )
    clocked = interleaved and (own == own.median()).mean() > 0.8
    return bool(
        clocked
        or (apart and (in_turn or changes > len(codes) / 2 > 2))
        or (in_turn and sizes.min() > 4)
    )


def check_no_totals(body: Body, labels: pd.DataFrame) -> None:
    """With no times to show it, a subtotal would pass for a value."""
    for k in labels:
        totals = [cell for cell in labels[k].unique()[:_MOST_SERIES] if names.is_total(cell)]
        found = labels[k].isin(totals)
        for line, cell in labels[k][found][:1].items() if not found.all() else ():
            raise InputError(
                f"Line {line}: {cell[:40]!r} sums up other rows. Remove such rows, or choose some "
                "with --where."
            )
