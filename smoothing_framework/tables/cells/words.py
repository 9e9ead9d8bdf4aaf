"""The words that files use for a missing value and for the months."""

import re
import unicodedata

from smoothing_framework.support.spelling import plain

SPREADSHEET_ERRORS = {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
UNSTORED = "=\u2026"  # stands for a workbook's formula whose value was never stored
MISSING = {
    *("", "na", "nan", "nat", "null", "none", "missing", "no data", "not available", "\\n"),
    *("n/a", "n.a.", "n.a", "n/d", "n.d.", "nd", "k.a.", "<na>", "(na)", "#n/a", "#na", "#n/a n/a"),
    *(".", "..", "...", "\u2026", "-", "--", "---", "?", ":", "***", "****", "*****"),
    *SPREADSHEET_ERRORS,
    UNSTORED,
}
# Status letters, in the order of SDMX's codes. Not m, s or bn, which are units.
STATUS = r" (?!bn)(?=[a-z@])(?:[bepr]{1,2}|b?c?d?e?f?n?p?r?u?z?)(?: ?@[A-Z])?"
_WITHHELD = re.compile(r": ?(?:[a-z]{1,3}|[a-z]{0,3} ?@[a-z])")  # no value, and a status
_MONTHS = (  # in English, German, French, Spanish, Italian, Portuguese and Dutch
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_OF = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, len(name))
}
WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or a mark that stands for no value."""
    mark = plain(cell).lower()
    return mark in MISSING or (mark[:1] == ":" and _WITHHELD.fullmatch(mark) is not None)


def month(word: str) -> int | None:
    """The number of the month that has this name, whole or shortened."""
    return _MONTH_OF.get(" ".join(words(word))) if not re.search(r"\d", word) else None


def words(name: str) -> list[str]:
    """The words of a name, in lower case and without accents: `StationID` has two."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    bare = "".join(c for c in unicodedata.normalize("NFKD", parted) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+", bare.casefold())
