"""Signs that the rows are not one series: repeated times, several sources, or totals."""

import re
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells import formats, stamps
from smoothing_framework.tables.cells.words import WEEKDAY
from smoothing_framework.tables.layout import names
from smoothing_framework.tables.layout.body import Body, folded
from smoothing_framework.tables.layout.claims import MOSTLY
from smoothing_framework.tables.options import quoted
from smoothing_framework.tables.selection import several_series
from smoothing_framework.tables.time.order import show

_MOST_SERIES = 2000  # a column with more labels names its rows, and not their series
_UNEVEN = 0.2  # of the usual step; months differ by half as much
_LEAST_TOTAL = 20  # smaller counts add up to the last one by chance
_CYCLES = re.compile(
    rf"{WEEKDAY}|spring|summer|autumn|fall|winter|[ap]m|day|night|morning|evening", re.I
)
_CYCLE_LENGTHS = (5, 6, 7, 12, 24)  # days, months or hours, under names that are not known here


def label_columns(body: Body, others: list[int], dated: bool) -> list[int]:
    """Those of the columns that might say which series a row belongs to, or that it is a total."""
    text = [k for k in others if body.kinds[k] == "text"]
    top = body.top().to_numpy()[:100]
    codes = [
        k
        for k in others
        if body.kinds[k] == "number"
        and (names.names_series(body.names[k]) or _in_turn(pd.factorize(top[:, k])[0]))
    ]
    repeated = [k for k in sorted(text + codes) if body.sample[k].duplicated().any()]
    return list(dict.fromkeys(repeated + (text[:1] if not dated or len(body.rows) < 100 else [])))


def check_distinct(body: Body, labels: Any, index: Any) -> None:
    """Refuse two rows with the same time. They are in time order."""
    times = index.to_numpy()
    for row in np.flatnonzero(times[1:] == times[:-1])[:1]:
        pair = labels[times == times[row]].sort_index()[:2]
        first, second = pair.index
        why = f"Lines {first} and {second} have the same {index.name}, {show(index[row])}."
        for k in (k for k in labels if pair[k].nunique() > 1):
            raise several_series(body, k, labels, f"{why} The file holds several series.")
        raise InputError(
            f"{why} Remove one; choose one series of several with --where COLUMN=VALUE; or name "
            "the column of times with --index, which may be none."
        )


def check_one_series(body: Body, labels: Any, index: Any, values: Any) -> None:
    """Refuse rows that a label parts into series. All are in time order; `index` may be None."""
    for k in labels:
        codes, distinct = pd.factorize(labels[k].to_numpy())
        if len(distinct) >= min(len(codes), _MOST_SERIES):
            continue
        spellings, distinct = pd.factorize(np.array(list(map(folded, distinct)), object))
        if len(distinct) == 1:
            continue
        codes = spellings[codes]
        if any(_CYCLES.fullmatch(cell) or formats.period(cell.title(), "M") for cell in distinct):
            continue
        name, worded = body.name(k), body.kinds[k] == "text"
        if names.names_series(name) or _separate(codes, index, values[:, 0], worded):
            why = f"Column {name!r} seems to part the rows into several series."
            error = several_series(body, k, labels, why)
            raise InputError(f"{error} If they are one, set --where {quoted(body.key(k) + '=*')}.")


def _separate(codes: Any, index: Any, values: Any, worded: bool) -> bool:
    """Whether the groups take turns, keep clocks of their own, or follow on at other levels."""
    sizes, changes, in_turn = np.bincount(codes), np.count_nonzero(np.diff(codes)), _in_turn(codes)
    levels = pd.Series(values).groupby(codes).agg(["min", "max", "count"]).sort_values("min")
    low, high, counts = levels.to_numpy().T
    if counts.min() < 2:
        return False
    apart = bool((low[1:] - high[:-1] > 2 * (high - low).max()).any())
    if not worded or (index is not None and len(sizes) in _CYCLE_LENGTHS):
        return apart and in_turn
    if index is None:
        blocks = changes == len(sizes) - 1
        return (
            bool(apart or np.ptp(sizes) == 0) if blocks else in_turn and (apart or sizes.min() > 2)
        )
    ticks = index.to_numpy().astype(np.int64 if index.dtype.kind == "M" else float)
    steps, own = np.diff(ticks), pd.Series(ticks).groupby(codes).diff().dropna()
    uneven = np.ptp(steps) > _UNEVEN * np.median(steps) and changes > len(sizes) and sizes.min() > 2
    clocked = uneven and np.isclose(own, own.median(), rtol=stamps.STEP_TOLERANCE).mean() > MOSTLY
    mixed = apart and (in_turn or changes > len(codes) / 2 > 2)
    return bool(clocked or mixed or (in_turn and sizes.min() > 4))


def check_no_totals(labels: pd.DataFrame, values: Any) -> None:
    """With no times to show it, a total would pass for a value."""
    ways = "Remove such rows, choose some with --where, or set --index none to take every row."
    for k in labels:
        found = labels[k].isin(list(filter(names.is_total, labels[k].unique()[:_MOST_SERIES])))
        for line, cell in labels[k][found][:1].items() if not found.all() else ():
            raise InputError(f"Line {line}: {cell[:40]!r} sums up other rows. {ways}")
    above, last = values[:-1, 0], values[-1, 0]
    if (
        last >= _LEAST_TOTAL
        and (above > 0).sum() > 2
        and not (above < 0).any()
        and np.isclose(np.nansum(above), last, rtol=1e-9)
    ):
        raise InputError(
            f"Line {labels.index[-1]}: {last:.12g} is the total of the rows above. {ways}"
        )


def _in_turn(codes: Any) -> bool:
    n_groups = codes.max() + 1
    return bool(1 < n_groups <= len(codes) / 2 and (codes[n_groups:] == codes[:-n_groups]).all())
