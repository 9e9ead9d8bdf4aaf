"""A column of dates. One order of day and month holds for all of it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells import formats

MEND = "Mend it, or name the column of times with --index, which may be none."
_MOST_FORMATS = 8  # in one column: with and without seconds, a short year, and so on
_LAST_SHORT_YEAR = 2049  # as in spreadsheets
_SCREEN = 500  # cells on which an order is tried before all of them


def dates(column: "pd.Series[str]", order: str | None) -> pd.DatetimeIndex:
    """Local times. `order` is "dmy", "mdy" or "ymd", for dates that could be several."""
    return read_dates(column, order)[0]


def read_dates(column: "pd.Series[str]", order: str | None) -> tuple[pd.DatetimeIndex, Any]:
    """The local times, and their offsets from UTC unless these are all the same."""
    codes, cells = _distinct(column.to_numpy())
    some, offsets = cells[:: len(cells) // _SCREEN + 1], None
    if any(formats.without_zone(cell)[1] for cell in some):
        cells, offsets = _split_zones(cells)
    if any(
        re.search(r"[^-/.:,\dTAPM ]|\dM|M\d", formats.without_zone(c)[0], re.ASCII)
        or re.match(r"\D|\d{4}\W?T", c)
        for c in some
    ):
        cells = np.array([formats.numbered(cell) for cell in cells], object)
    readings = _readings(_with_periods(cells), order)
    if readings[0].hasnans:
        row = np.flatnonzero(readings[0].isna()[codes])[0]
        raise no_date(column.index[row], column.iloc[row])
    if len(readings) > 1:
        row = np.flatnonzero((readings[0] != readings[1])[codes])[0]
        raise InputError(
            f"Line {column.index[row]}: {column.iloc[row]!r} may have the day or the month first. "
            "Set --date-order dmy or mdy, or ymd if the year leads."
        )
    return readings[0][codes], None if offsets is None else offsets[codes]


def no_date(line: object, text: str) -> InputError:
    """The error for a row whose time cannot be read."""
    return InputError(f"Line {line}: {text[:40]!r} is not a date like the others. {MEND}")


def _distinct(cells: Any) -> tuple[Any, Any]:
    """Codes and distinct cells, where the first cells suggest that it pays."""
    first = cells[:_SCREEN]
    return pd.factorize(cells) if len(set(first)) < len(first) else (slice(None), cells)


def _split_zones(cells: Any) -> tuple[Any, Any]:
    local, zones, known = np.empty_like(cells), np.empty(len(cells), np.int16), dict[str, int]()
    zone, length = "", -1
    for k, cell in enumerate(cells):
        if len(cell) != length or not zone or not cell.endswith(zone):
            zone, length = formats.without_zone(cell)[1], len(cell)
        local[k], zones[k] = cell[: length - len(zone)], known.setdefault(zone, len(known))
    minutes = np.array([formats.minutes_east(zone) for zone in known], "m8[m]")
    return local, minutes[zones] if len(set(minutes)) > 1 else None


def _with_periods(cells: Any) -> Any:
    """What only the whole column shows: 2019/20 is a year, and 2020-45 a week."""
    if not re.fullmatch(r"\d{4}(?:[-/]\d\d?|[-/]\d{4})?", cells[0]):
        return cells
    parts = pd.Series(cells, dtype=object).str.extract(r"^(\d{4})(?:[-/](\d+))?$")
    year, second = parts[0].astype(float), parts[1].astype(float)
    if year.notna().all() and (second.isna().all() or ((second - year) % 100 == 1).all()):
        return (parts[0] + "-01").to_numpy(object) if len(cells) > 1 or second[0] > 12 else cells
    if (second > 12).sum() > 1 and (second <= 53).all():
        return (parts[0] + "W" + parts[1]).to_numpy(object)
    return cells


def _readings(cells: Any, order: str | None) -> list[pd.DatetimeIndex]:
    """The readings that the column leaves open; the first has NaT where none fits."""
    some = np.concatenate([cells[:: len(cells) // _SCREEN + 1], cells[-1:]])
    open_to = [c for c in some if formats.template(c, "dmy") != formats.template(c, "mdy")]
    if order or not open_to:
        return [_parse(cells, order or "")]
    orders = ["dmy", "mdy"]
    if len(cells) > _SCREEN:
        failures = [np.count_nonzero(_parse(some, one).isna()) for one in orders]
        orders = [one for one, n in zip(orders, failures, strict=True) if n == min(failures)]
    found = [_parse(cells, one) for one in orders]
    fewest = min(np.count_nonzero(reading.isna()) for reading in found)
    found = [reading for reading in found if np.count_nonzero(reading.isna()) == fewest]
    if fewest or re.match(r"\d+\.", open_to[0]) or found[0].equals(found[-1]):
        found = found[:1]
    for test in (_direction, _is_monthly):
        if len(passed := [reading for reading in found if test(reading)]) == 1:
            found = passed
    if re.match(r"\d\d\D\d\d\D\d\d\b", open_to[0]) and (
        len(cells) <= _SCREEN or not _direction(found[0])
    ):
        year_first = _parse(cells, "ymd")
        if not year_first.hasnans and (
            fewest or _direction(year_first) not in (0, _direction(found[0]))
        ):
            return [*(reading for reading in found if _direction(reading)), year_first]
    return found


def _direction(times: pd.DatetimeIndex) -> int:
    return 1 if times.is_monotonic_increasing else -1 if times.is_monotonic_decreasing else 0


def _is_monthly(times: pd.DatetimeIndex) -> bool:
    """Whether it goes by even steps of months, for over a year."""
    steps = np.diff(times.to_numpy().astype("M8[M]").astype(int))
    return bool(abs(steps.sum()) >= 12 and (steps == steps[0]).all())


def _parse(cells: Any, order: str) -> pd.DatetimeIndex:
    """Each format is taken from the first cell that the earlier ones left."""
    parsed, left = None, np.arange(len(cells))
    short, precision = np.zeros(len(cells), bool), None
    for _ in range(_MOST_FORMATS):
        form = formats.template(cells[left[0]], order or "dmy")
        if form and not order and form != formats.template(cells[left[0]], "mdy"):
            form = None
        if form and precision in (None, "%d" in form):
            precision = "%d" in form
            found = pd.to_datetime(
                cells if parsed is None else cells[left], format=form, errors="coerce", cache=False
            )
            if "%j" in form:
                found = weeks(found.year.to_numpy(float), found.day_of_year.to_numpy(float))
            if parsed is None:
                parsed = np.full(len(cells), "NaT", found.dtype if "%f" in form else "M8[us]")
            parsed[left if len(left) == len(found) else slice(None)] = found
            short[left] = "%y" in form
            left = left[np.isnat(parsed[left])]
        if len(left) and (not form or formats.template(cells[left[0]], order or "dmy") == form):
            left = left[1:]  # a cell that fits no format, or not even its own
        if not len(left):
            break
    times = pd.DatetimeIndex(np.full(len(cells), "NaT", "M8[us]") if parsed is None else parsed)
    return _with_centuries(times, short & times.notna())


def _with_centuries(times: pd.DatetimeIndex, short: Any) -> pd.DatetimeIndex:
    """Years of two digits lie as close together as they can: 68, 69, 99, 00."""
    if not short.any():
        return times
    years = times.year.to_numpy()
    seen = np.unique(years[times.notna()] % 100)
    ends = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    if len(seen) == 100:
        ends = years[0 if years[1:2] < years[0] else -1] % 100
    last = _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - ends) % 100
    if not short[times.notna()].all():
        last = np.nanmedian(years[~short]) // 1 + 50
    wanted = np.where(short, last - (last - years) % 100 - years, 0)
    for shift in np.unique(wanted[wanted != 0]):
        times = times.where(wanted != shift, times + pd.DateOffset(years=int(shift)))
    return times


def weeks(year: Any, week: Any) -> pd.DatetimeIndex:
    """The first day of each week: ISO's Monday, or the Sunday of US health reports."""
    fourth = pd.to_datetime(pd.DataFrame({"year": year, "month": 1, "day": 4}), errors="coerce")
    found: list[Any] = []
    for sunday in (0, 1):
        days = 7 * (week - 1) - (fourth.dt.day_of_week + sunday) % 7
        start = pd.DatetimeIndex(fourth + pd.to_timedelta(days, unit="D"))
        found.append(start.where((start + pd.Timedelta(days=3)).year == year))
    # The two differ in which years have 53 weeks: take the one that leaves no week out.
    return pd.DatetimeIndex(min(found, key=lambda one: (one.isna().sum(), one.max() - one.min())))


def is_calendar(column: "pd.Series[str]") -> bool:
    """False for days without a year, which are written as months of a short year are: Jan-05."""
    cells = np.array(
        [formats.numbered(cell) for cell in column.unique() if formats.is_date(cell)], object
    )
    form = formats.template(cells[0]) if len(cells) > 1 else None
    if not form or "%y" not in form or "%d" in form:
        return True
    if any(re.fullmatch(r"\d\W*M\d\d|M\d\d\W+\d", formats.numbered(cell)) for cell in column):
        return False
    times = _parse(cells, "").dropna()
    steps = np.diff(np.sort(times.to_numpy().astype("M8[M]").astype(int)))
    return bool(len(steps) and (steps.max() <= 3 or (np.median(steps) <= 12 and _direction(times))))
