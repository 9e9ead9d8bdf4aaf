"""Which columns give the time. Their values decide, and their names break ties."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothing_framework.tables.cells import formats, stamps
from smoothing_framework.tables.cells.labels import are_unsorted_days
from smoothing_framework.tables.layout import names
from smoothing_framework.tables.layout.body import Body
from smoothing_framework.tables.layout.claims import Claim, claims, floats, is_whole

# Ways to divide a year, the finest first.
_WAYS = (("month", "day"), ("doy",), ("week",), ("month",), ("quarter",), ("half",), ("day",))
_CLOCK = ("hour", "minute", "second")


class Timing(NamedTuple):
    """`parts` maps "date", "clock", "number", "label" or one of `names.PARTS` to its column."""

    parts: dict[str, int]
    spare: list[int]
    """Other columns that date or count the rows, and so are not the series."""


def find_timing(body: Body, chosen: Collection[int] = ()) -> Timing:
    """The columns of the time. Those `chosen` as the series are not among them."""
    top, chosen = body.top(), set(chosen)
    numeric = {k: floats(top[k]) for k in body.of_kind("number") if k not in chosen}
    dated = [k for k in body.of_kind("date") if k not in chosen]
    ranks = claims(body, numeric, dated)
    named = _named_parts(body, top, {k: numeric[k] for k in ranks})
    forms = {k: stamps.form(numeric[k], body.role(k)) for k in ranks if is_whole(numeric[k])}
    timely = [k for k in sorted(ranks, key=ranks.__getitem__) if ranks[k] < Claim.COUNTER]
    days = [k for k in timely if forms.get(k) in ("digits", "serial")]
    years = [k for k in timely if forms.get(k) == "year" and body.role(k) in ("year", None)]
    parts = {}
    if dated:
        key = max(dated, key=lambda k: (top[k].is_unique, body.sample[k].nunique() > 1))
        parts = {"date": key} | _time_of_day(body, named, top[key])
    elif days:
        parts = {"number": days[0]} | _time_of_day(body, named, top[days[0]])
    elif years:
        parts = _calendar(named | {"year": years[0]}, numeric)
    elif not ranks and (days := [k for k in body.of_kind("text") if are_unsorted_days(top[k])]):
        parts = {"label": days[0]}
    if not parts and ranks:
        # Of two that are named as times, one that tells the rows apart is the better.
        key = min(ranks, key=lambda k: (ranks[k] < Claim.VALUES and not top[k].is_unique, ranks[k]))
        parts = {"number": years[0] if years and top[years[0]].is_unique else key}
    spare = [k for k in [*dated, *ranks] if k not in parts.values()]
    if years and parts == {"number": years[0]}:  # the day on which the cherries blossomed
        spare = [k for k in spare if body.role(k) not in names.PARTS or not np.ptp(numeric[k])]
    return Timing(parts, spare)


def named_timing(body: Body, key: int | None, chosen: Collection[int]) -> Timing:
    """The same, once the user has named the column, or none."""
    found = find_timing(body, chosen)
    if key is None:
        spare = [*found.parts.values(), *found.spare]
        return Timing({}, spare if set(body.of_kind("number")) - set(spare) else [])
    if list(found.parts.values())[:1] == [key]:
        return found
    part = {"date": "date", "number": "number"}.get(body.kinds[key], "label")
    return Timing({part: key}, [k for k in [*found.parts.values(), *found.spare] if k != key])


def _named_parts(body: Body, top: pd.DataFrame, numeric: dict[int, Any]) -> dict[str, int]:
    """The first column for each part of a time: numbers by their names, and words as such."""
    found: dict[str, int] = {}
    for k in body.of_kind("text"):
        cells = top[k].unique()[:50]
        counts = {
            "clock": sum(bool(formats.CLOCK.match(formats.without_zone(c)[0])) for c in cells),
            "month": sum(bool(formats.period(cell, "M")) for cell in cells)
            or sum(cell in formats.SEASONS for cell in cells) * (len(cells) > 1),
            "week": sum(bool(formats.period(cell, "W")) for cell in cells),
        }
        found = {part: k for part, count in counts.items() if 2 * count > len(cells)} | found
    for k, values in numeric.items():
        role = body.role(k)
        if role == "time" and is_whole(values) and values.min() >= 0 and values.max() <= 240_000:
            is_date = stamps.form(values, role) in ("year", "serial") and k == min(numeric)
            role = None if is_date else "clock"
        if role in (*names.PARTS, "clock") and is_whole(values):
            found.setdefault(str(role), k)
    after = found.get("hour", len(body.names)) + 1
    if after in body.of_kind("number") and body.names[after].lower() in ("min", "mm", "mi", "mn"):
        found.setdefault("minute", after)
    after = found.get("year", len(body.names)) + 1
    if after in numeric and body.names[after].lower() == "mm" and not top[after - 1].is_unique:
        found.setdefault("month", after)  # a count within each year, and so not its rain
    return found


def _time_of_day(body: Body, named: dict[str, int], days: "pd.Series[str]") -> dict[str, int]:
    """What completes a date. A clock that is not called the time may be the sunrise."""
    if days.str.contains(r":|\d{9}").any() and not days.str.endswith("00:00:00").all():
        return {}
    if (clock := named.get("clock")) is not None:
        called = body.role(clock) and body.kinds[clock] == "text"
        return {"clock": clock} if called or not days.is_unique else {}
    hourly = "hour" in named and not days.is_unique
    return {part: named[part] for part in _CLOCK if hourly and part in named}


def _calendar(parts: dict[str, int], numeric: dict[int, Any]) -> dict[str, int]:
    """A year, and the columns that divide it; nothing if none does."""
    years = numeric[parts["year"]]
    # Columns after the year that count to 12, and then to 31, need no names.
    for k, (part, ends) in enumerate(
        (("month", {12}), ("day", {28, 29, 30, 31})), parts["year"] + 1
    ):
        values = numeric.get(k, np.zeros(0))[:: -1 if years[0] > years[-1] else 1]
        steps = np.diff(values)
        ended = set(values[:-1][steps < 0]) <= ends and set(values[1:][steps < 0]) == {1}
        if ended and set(steps[steps >= 0]) <= {0, 1} and k not in parts.values():
            parts.setdefault(part, k)
    way = next((way for way in _WAYS if set(way) <= set(parts)), ())
    yearly = len(set(years)) == len(years) > 2 and not {"month", "quarter"} & set(way)
    if not way or yearly:
        return {}
    finer = ("clock",) if "clock" in parts else _CLOCK if "hour" in parts else ()
    wanted = ("year", *way, *(finer if {"day", "doy"} & set(way) else ()))
    return {part: parts[part] for part in wanted if part in parts}
