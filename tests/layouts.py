"""A known series, written to a file in a layout that is drawn at random."""

import csv
import io
from typing import NamedTuple

import numpy as np
import pandas as pd

# The frequency, and ways to write it: each a name and a `strftime` format for every column.
CALENDARS = {
    "YS": ["year=%Y", "Jahr=%Y", "when=%Y", "date=%Y-%m-%d", "=%Y"],
    "QS": ["quarter=%YQ%q", "when=Q%q %Y", "when=%qQ%y", "year=%Y&quarter=%q", "date=%d/%m/%Y"],
    "MS": [
        *("Month=%b-%y", "when=%B %Y", "period=%YM%m", "date=%Y-%m", "when=%Y%m", "date=%m/%d/%Y"),
        *("year=%Y&month=%m", "Year=%Y&Month=%B", "month=%b&year=%Y"),
    ],
    "W-MON": ["week=%G-W%V", "year=%G&week=%V", "date=%d %b %Y", "week=%V", "date=%Y-%m-%d"],
    "B": ["Date=%m/%d/%y", "Date=%d/%m/%Y", "Datum=%d.%m.%Y", "when=%b %d, %Y", "=%Y-%m-%d"],
    "D": [
        *("date=%Y%m%d", "when=%d-%b-%y", "date=%y-%m-%d", "day=%a %d %B %Y", "when=%Y/%m/%d"),
        *("year=%Y&month=%m&day=%d", "YEAR=%Y&DOY=%j", "t=%k", "step=%k", "when=%b %d"),
    ],
    "h": [
        *("time=%Y-%m-%dT%H:%M:%SZ", "when=%Y-%m-%d %H:%M+09:00", "when=%m/%d/%Y %I:%M %p"),
        *(
            "date=%Y-%m-%d&time=%H:%M",
            "date=%d.%m.%Y&hour=%H",
            "unix=%s",
            "when=%Y-%m-%d %H:%M UTC",
        ),
    ],
}
TITLES = ["Flow of the river", "Source: a survey, 2024", "# made by a logger", "Table 3", ""]
NOTES = ["Source: a survey", "Last updated 3 May 2024", "© 2024", "# end", "Note: provisional"]
MARKS = ["", "NA", "NaN", "n.a.", "..", "#N/A", "#DIV/0!", "-", "null", "-999", "9999.9", "M"]


class Layout(NamedTuple):
    content: bytes
    options: dict
    values: np.ndarray


def draw(seed, n_rows=None):
    rng = np.random.default_rng(seed)

    def pick(*items):
        return items[rng.integers(len(items))]

    def chance(p):
        return rng.random() < p

    n = n_rows or pick(4, 5, 8, 14, 40, 70)
    options, times = {}, _times(rng, pick, n) if chance(0.85) else {}
    delimiter = pick(",", ",", ";", "\t", "|")
    places = pick(0, 1, 2, 3, 6)
    level, spread = pick((0, 1), (0, 30), (20, 3), (100, 10), (1900, 20), (5e4, 1e4))
    values = np.round(level + spread * pick(np.cumsum, np.asarray)(rng.normal(size=n)), places)
    comma = delimiter != "," and chance(0.5)
    style = pick(*["{}"] * 6, "${}", "{} €", "{}%", "{} m3")
    grouped, brackets = chance(0.3), chance(0.1) and style == "{}"

    def number(value):
        text = f"{value:{',' if grouped else ''}.{places}f}"
        text = text.translate(str.maketrans(",.", ".,")) if comma else text
        return f"({text[1:]})" if brackets and value < 0 else style.format(text)

    cells = [number(value) for value in values]
    # 1.234 alone cannot show what its point is, nor "1,234" in a lone column.
    if (grouped and not places) or (comma and places == 3 and not times):
        options["decimal"] = "comma" if comma else "point"
    mark = pick(*MARKS[not times :])
    for k in rng.choice(n, n // 4, replace=False) if chance(0.5) else ():
        cells[k], values[k] = mark, np.nan
    if mark == "M" or (mark[-1:] == "9" and (chance(0.5) or spread > 10)):
        options["missing"] = [mark]
    name = pick("x", "Close", "flow (m3/s)", "value", "GDP")
    columns = {name: cells}
    if chance(0.3):
        columns["other"] = [str(k) for k in rng.integers(10, 10**6, n)]
    if chance(0.3):
        columns["flag"] = list(rng.choice(["A", "E", ""], n))
    columns = dict(pick(list, reversed)(list(columns.items())))
    columns = times | columns if chance(0.85) else columns | times
    if "other" in columns and chance(0.8):
        options["columns"] = [name]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    header = list(columns)
    if times:
        rows = rows[:: pick(1, 1, -1)]
        if chance(0.15):
            second = [
                [number(7) if c == name else cell for c, cell in zip(header, row, strict=True)]
                for row in rows
            ]
            both = [[["North", *row] for row in rows], [["South", *row] for row in second]]
            rows = (
                both[0] + both[1]
                if chance(0.5)
                else [r for pair in zip(*both, strict=True) for r in pair]
            )
            header = [pick("station", "kind"), *header]
            if chance(0.8):
                options["where"] = [f"{header[0]}=North"]
        if chance(0.1) and header[0] != name:
            rows.append(
                ["Total", *(number(np.nansum(values)) if c == name else "" for c in header[1:])]
            )
    named = bool(options) or len(times) > 1 or "other" in columns or chance(0.85)
    file = io.StringIO()
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(
        [header] * named + rows
    )
    lines = file.getvalue().splitlines()
    if len(header) > 1 and chance(0.15):
        lines.insert(rng.integers(2, len(lines)), pick("", "# calibrated", lines[0] * named))
    lines = [
        *rng.choice(TITLES, pick(0, 0, 1, 3) * named),
        *lines,
        *rng.choice(NOTES, pick(0, 0, 1, 2)),
    ]
    text = pick("\n", "\r\n").join(lines) + pick("\n", "")
    return Layout(
        text.encode(pick("utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252")), options, values
    )


def _times(rng, pick, n):
    freq = pick(*CALENDARS)
    start = pd.Timestamp(pick("1955", "1968-11-20", "1999-12-29", "2019-06", "2024-02-27"))
    if freq == "h":
        start = max(start, pd.Timestamp("1999"))
    times = pd.date_range(start + pd.Timedelta(days=int(rng.integers(3))), periods=n, freq=freq)

    def written(k, time, form):
        for code, value in (("%q", time.quarter), ("%k", k), ("%s", int(time.timestamp()))):
            form = form.replace(code, str(value))
        return time.strftime(form)

    parts = [part.split("=") for part in pick(*CALENDARS[freq]).split("&")]
    return {name: [written(k, time, form) for k, time in enumerate(times)] for name, form in parts}
