"""From a file to the series that the user means, in time order, with an account of the rest."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables import mixtures, selection
from smoothing_framework.tables.cells.amounts import read_numbers
from smoothing_framework.tables.codes import without_codes
from smoothing_framework.tables.fetch import fetch, without_blanks
from smoothing_framework.tables.grid import SPACES, open_file
from smoothing_framework.tables.layout.body import Body, listed
from smoothing_framework.tables.layout.names import PARTS
from smoothing_framework.tables.layout.roles import Timing, find_timing, named_timing
from smoothing_framework.tables.layout.rows import find_body
from smoothing_framework.tables.options import ReadOptions
from smoothing_framework.tables.time import frequencies
from smoothing_framework.tables.time.gaps import close_gaps
from smoothing_framework.tables.time.index import read_times
from smoothing_framework.tables.time.order import check_forward, check_order, show, sorting

__all__ = ["ReadOptions", "read", "read_series", "read_with_covariates"]

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES, " ": SPACES}


def read_series(name: str, options: ReadOptions) -> tuple[pd.DataFrame, str]:
    """The chosen columns on the file's own dates, and a line that says what was read."""
    return read(name, options)[:2]


def read(name: str, options: ReadOptions) -> tuple[pd.DataFrame, str, list[str]]:
    """The same, and those of the line's notices that ask the user to decide something."""
    series, _, report, doubts = read_with_covariates(name, options, ())
    return series, report, doubts


def read_with_covariates(
    name: str, options: ReadOptions, covariates: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, Any], str, list[str]]:
    """As `read`, with a Series for each of these other columns second. None is transformed."""
    body, timing, own, named, beside = _plan(name, options, covariates)
    chosen, width = list(dict.fromkeys([*own, *beside])), len(own)
    keys = list(timing.parts.values())
    others = sorted(set(range(len(body.names))) - {*keys, *chosen, *named})
    labels = mixtures.label_columns(body, others, dated=bool(keys))
    cells, decimal = fetch(body, chosen, keys, labels, options)
    body = body.closed()
    lines, notices = cells.index, []
    values = np.empty((len(lines), len(chosen)), order="F")
    for k in beside:
        if selection.is_logical(body, k):
            cells[k] = cells[k].str.lower().replace(selection.LOGICAL)
    pending = {k: cells[k] for k in chosen}  # so that each column's text is freed once it is read
    cells = cells.drop(columns=[k for k in chosen if k not in keys])  # a year may be a covariate
    for j, k in enumerate(chosen):
        found, said = read_numbers(pending.pop(k), body.name(k), decimal, options.missing)
        values[:, j], doubts = without_codes(found, options.missing, body.name(k), lines)
        notices += said + doubts
        del found
    if keys:
        try:
            times = read_times(body, timing.parts, cells, options.date_order)
            order = sorting(times.axis)
            index = times.axis[order]
            mixtures.check_distinct(body, marks := cells[labels].iloc[order], index)
        except InputError:
            frequencies.check_unmixed(cells[keys])
            raise
        cells = marks
        if options.frequency:
            frequencies.check_frequency(index, options.frequency)
        said = check_order(body, keys[0], times, lines, named=options.index is not None)
        values, lines = values.T.take(order, 1).T if np.ndim(order) else values[order], cells.index
        mixtures.check_one_series(body, cells, index, values[:, :width])
        values, index, rows, gaps = close_gaps(values, index, options.gaps, times.written)
        index = times.written(index)
        notices = [*said, *filter(None, [gaps]), *notices]
        if len(keys) > 1 or timing.spare or not body.role(keys[0]):
            notices.insert(0, f"time from {', '.join(repr(body.name(k)) for k in keys)}")
    else:
        _check_undated(body, cells, values[:, :width], others, options)
        index, rows = pd.RangeIndex(len(values), name="t"), range(len(values))
    series = pd.DataFrame(values[:, :width], index, [body.name(k) for k in own], copy=False)
    if options.transform == "log-returns":
        series = _log_returns(series, rows, lines)
    first = len(values) - len(series)
    columns = {
        typed: pd.Series(values[first:, chosen.index(k)], series.index, name=body.name(k))
        for typed, k in zip(covariates, beside, strict=True)
    }
    if beside:
        notices.append(f"with {listed(repr(body.name(k)) for k in chosen[width:])}")
    if others:
        notices.append(f"columns left out: {listed(map(body.name, others), 8)}")
    notices = list(dict.fromkeys(notices + body.notices))
    report = _report(series, bool(keys), options.transform, notices)
    if options.transform:
        series = series.add_suffix(" log-return")
    return series, columns, report, [notice for notice in notices if " --" in notice]


def _plan(
    name: str, options: ReadOptions, covariates: Sequence[str]
) -> tuple[Body, Timing, list[int], list[int], list[int]]:
    """The rows, and the columns: of the time, the series, `where`, and the covariates."""
    delimiter = _DELIMITERS.get(options.delimiter or "", options.delimiter)
    if delimiter not in (None, SPACES) and (len(delimiter or "") != 1 or delimiter in '"\n\r'):
        raise InputError("--delimiter takes one character, or tab or space.")
    file = open_file(name, options.encoding, delimiter, options.sheet, options.decimal == "comma")
    body, _ = find_body(file, options.header, options.missing)
    body, named, among = selection.narrowed(body, options.where)
    if (long := selection.lengthened(body, options.columns, named)) is not body:
        body, named = long, []
    body = frequencies.of_frequency(body, options.frequency)
    chosen = selection.wanted_columns(body, options.columns, among)
    beside = selection.covariate_columns(body, covariates, chosen, among)
    timeless = [*chosen, *(k for k in beside if body.role(k) not in PARTS)]
    if options.index is None:
        timing = find_timing(body, timeless)
    else:
        key = None if options.index == "none" else body.find(options.index)
        timing = named_timing(
            body, None if key in chosen else key, [k for k in timeless if k != key or k in chosen]
        )
    if not chosen:
        chosen, doubts = selection.only_column(body, timing, [*named, *beside], among)
        body = attrs.evolve(body, notices=[*doubts, *body.notices])
    body = without_blanks(body, bool(timing.parts), options.blank_rows)
    return body, timing, chosen, named, beside


def _log_returns(prices: pd.DataFrame, rows: Any, lines: Any) -> pd.DataFrame:
    for row, column in np.argwhere(prices.to_numpy() <= 0)[:1]:
        raise InputError(
            f"Line {lines[np.searchsorted(rows, row)]}: the price {prices.iloc[row, column]:g} has "
            "no logarithm."
        )
    if len(prices) < 2:
        raise InputError("log-returns need at least two prices.")
    return pd.DataFrame(
        100 * np.diff(np.log(prices.to_numpy()), axis=0), prices.index[1:], prices.columns
    )


def _report(series: pd.DataFrame, dated: bool, transform: str | None, notices: list[str]) -> str:
    what = ", ".join(map(repr, series.columns)) + (f" as {transform}" if transform else "")
    span = f", {show(series.index[0])} to {show(series.index[-1])}" if dated else ""
    counts = f"{len(series)} rows, {np.isnan(series.to_numpy()).sum()} missing"
    return "; ".join([f"Read {what}: {counts}{span}", *notices]) + "."


def _check_undated(
    body: Body, labels: Any, values: Any, others: list[int], options: ReadOptions
) -> None:
    if options.gaps == "fill":
        raise InputError("--gaps fill needs a column of times. Name it with --index.")
    if options.frequency and options.index is None:
        raise InputError("--frequency needs a column of times. Name it with --index.")
    if options.index is None:  # with "none", the user has asked for the rows as they come
        mixtures.check_no_totals(labels, values)
        mixtures.check_one_series(body, labels, None, values)
        check_forward(body, others)
