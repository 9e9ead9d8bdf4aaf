"""The `strptime` format that a date is written in. pandas does the parsing."""

import functools
import re

from pandas.tseries.api import guess_datetime_format

from smoothing_framework.support.spelling import plain
from smoothing_framework.tables.cells.words import WEEKDAY, month

CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(?P<half> ?[AP]M)?$", re.IGNORECASE)
ZONE = re.compile(
    r"(?:(?<=:\d\d)|(?<=[.,]\d)\d*|(?<= [AP]M))"
    r"(?P<zone> ?(?![AP]M)(?:Z|[A-Z]{3,4}|[A-Z]\w+/[\w/]+)?(?: ?[-+]\d\d?(?::?\d\d)?)?(?: UTC)?)$"
)
_LONGEST = 60  # characters in a date
_PERIODS = {"q": 3, "qtr": 3, "quarter": 3, "quartal": 3, "t": 3, "h": 6, "s": 6}
SEASONS = {"DJFMAMJJASONDJ"[k : k + 3]: k + 1 for k in range(12)}  # each has its middle month
_FILLERS = re.compile(rf"\b(?:{WEEKDAY}|of|de|at)\b\.?,? *|(?<=\d)(?:st|nd|rd|th)\b|^FY ?", re.I)
_NAMED = re.compile(  # but 2020 m3 is a volume
    r"(?<![^\W\d])((?i:q|qtr|quarter|quartal|wk|kw|week)|[THSMW]|(?<! )[hmw])[ .]?(\d\d?)(?![\d:])"
)
# The fields of a date, as Y (a year), M (a month's name), W (a week) and n (one or two digits).
_DIRECTIVES = {
    **{"Ynn": "Ymd", "YMn": "Ymd", "nMY": "dmY", "MnY": "mdY", "nMn": "dmy", "Mnn": "mdy"},
    **{"Yn": "Ym", "YM": "Ym", "nY": "mY", "MY": "mY", "Mn": "my", "nM": "ym"},
    **{"YW": "Yj", "WY": "jY"},  # the week is parsed as a day of the year, and then moved
}
_SHAPE = re.compile(r"\d+([-/.])\d+(\1\d+)?|(?=.*[MW])[MW]?\d+([.,]? ?[-/:'_]? ?[MW]?\d+){1,2}")
# 20240131T0930, which pandas guesses with no warning. It fails on short years, or on 1:00 PM.
_COMPACT = re.compile(r"\d{4}(0[1-9]|1[0-2])\d\d[ T]\d[\d:., ]*([AP]M)? ?(Z|UTC|GMT|[-+][\d:]+)?")


def numbered(cell: str) -> str:
    """The date with M03 for March, M04 for the second quarter and W05 for the fifth week."""
    cell = re.sub(r"(\d\d:\d\d:\d\d)(?: \S+)? (\d{4})$", r"\2 \1", _FILLERS.sub("", plain(cell)))
    cell = re.sub(r"^([1-4])\.? ?(Q|Quarter|Quartal)(?![a-z])", r"Q\1 ", cell, flags=re.I)
    cell = re.sub("[年月](?=\\d)", "-", cell).replace("日", "").removesuffix("月")
    cell = re.sub(r"[^\W\d_]{3,}\.?", lambda word: _month(word[0]), _NAMED.sub(_period, cell))
    return " ".join(cell.split())


def _period(found: re.Match[str]) -> str:
    unit, number = found[1].lower(), int(found[2])
    if unit in _PERIODS:
        return f"M{(number - 1) * _PERIODS[unit] + 1:02} " if 1 <= number <= 4 else found[0]
    return f"{'M' if unit == 'm' else 'W'}{number:02} "


@functools.lru_cache(maxsize=256)
def _month(word: str) -> str:
    return f"M{number:02} " if (number := month(word)) else word


def template(cell: str, order: str = "dmy") -> str | None:
    """The format of a `numbered` date with no zone. `order` is for fields that hide theirs."""
    clock = CLOCK.search(cell)
    day = (cell[: clock.start()] if clock else cell).rstrip(" T,:_")
    if len(day) > _LONGEST or not _SHAPE.fullmatch(day):
        return guess_datetime_format(cell) if _COMPACT.fullmatch(cell) else None
    found = re.findall(r"[MW]?\d+", day)
    fields = "".join(one[0] if one[0] in "MW" else "?nn?Y?"[min(len(one), 5)] for one in found)
    directives = (_DIRECTIVES | {"nnn": order, "nnY": order.replace("y", "") + "Y"}).get(fields)
    if not directives or ("y" in directives and len(found[directives.index("y")]) != 2):
        return None
    if len(fields) == 2 and "Y" in fields and found[fields.index("Y")][0] not in "12":
        return None
    if clock:
        directives += ("I" if clock["half"] else "H") + "MSf"
    each = iter(directives)
    return re.sub(
        r"\d+|(?i:[AP]M$)", lambda part: "%p" if part[0].isalpha() else f"%{next(each)}", cell
    )


def without_zone(cell: str) -> tuple[str, str]:
    """The local time, and the zone's name or offset."""
    found = ZONE.search(cell, max(0, len(cell) - 40))
    cut = found.start("zone") if found else len(cell)
    return cell[:cut], cell[cut:]


def is_date(cell: str) -> bool:
    """Whether the cell is written like a date. It may still name no day of the calendar."""
    if (
        len(cell) > _LONGEST
        or not re.search(r"\d\d", cell)
        or re.match(r"[A-PR-Z]\d\d?\D\d\d$", cell)
    ):
        return False
    local = without_zone(cell)[0]
    return bool(template(numbered(local)) or re.fullmatch(r"(?:FY ?|\d{4}[-/])[12]\d{3}", cell))


def period(cell: str, unit: str) -> int | None:
    """The month (`unit` "M") at which a named month or quarter starts; or the week ("W")."""
    found = re.fullmatch(rf"{unit}(\d\d)", numbered(cell))
    other = re.match(r"(?i)[STH]\d|M13", cell)  # a site's name, or the mean of a year
    return int(found[1]) if found and not other else None


def frequency(cell: str) -> str:
    """What a time's form shows, as in 2020 Q1 or just Q1; "" if it is no time."""
    if re.fullmatch(r"(?i)(1[5-9]|2[01])\d\d|M13|Q05|annual|year", cell):
        return "annual"
    form = template(numbered(without_zone(cell)[0])) or ""
    if "%d" in form:
        return "daily"
    if "%j" in form or period(cell, "W"):
        return "weekly"
    if not form and not period(cell, "M"):
        return ""
    if re.search(r"(?i)q|(?<![a-z])t ?\d", cell):
        return "quarterly"
    return "half-yearly" if re.search(r"(?i)(?<![a-z])[hs] ?\d", cell) else "monthly"


def minutes_east(zone: str) -> int:
    """A zone's name tells only whether it is summer time, which is enough to order the rows."""
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?", zone):
        return int(found[1] + "1") * (60 * int(found[2]) + int(found[3] or 0))
    return 60 if re.search(r"DT$|[CEW]EST|BST|MESZ", zone) else 0
