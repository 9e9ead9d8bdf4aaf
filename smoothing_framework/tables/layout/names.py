"""What a column's name suggests. Its values have the first word."""

import re

from smoothing_framework.tables.cells.words import words


def _set(*lines: str) -> set[str]:
    return set(" ".join(lines).split())


_ROLES = {
    "year": "year years yr yyyy jahr annee ano anno jaar rok vuosi",
    "half": "half semester",
    "quarter": "quarter qtr quartal trimestre",
    "month": "month mon mo monat mois mes mese maand",
    "week": "week wk woche kw semaine semana epiweek",
    "day": "day dy dd tag jour dia giorno",
    "doy": "doy yday jday",
    "hour": "hour hr hh stunde heure hora",
    "minute": "minute",
    "second": "second",
    "time": "date datum fecha datetime timestamp time zeit unix epoch",
    "period": "period",
    "step": "t step",
    "counter": "index row rownames id unnamed",
}
_ROLE_OF = {word: role for role, some in _ROLES.items() for word in some.split()}
_QUALIFIERS = _set("iso mmwr epi calendar fiscal obs ref reporting no num number of utc local")
_MEASURES = _set(
    "price close open high low last value values amount count counts cases deaths total sales",
    "volume level flow rate return returns population height weight pressure temperature",
    "revenue observation observations visitors",
)
_SERIES = _set(
    "station site country ticker symbol sensor series variable indicator region location city",
    "county province device subject patient firm company product channel parameter element geo",
    "entity id",
)
_TOTAL = re.compile(
    r"\W*(grand |sub-? ?)?(totals?|totale|totaal|sum|summe|somme|(ins)?gesamt|overall|mean|average"
    r"|avg|median|mittelwert|moyenne|min(imum)?|max(imum)?|std|count)\b",
    re.IGNORECASE,
)
PARTS = ("year", "half", "quarter", "month", "week", "day", "doy", "hour", "minute", "second")


def role(name: str) -> str | None:
    """One of `PARTS`, "time", "period", "step" or "counter", if the name says just that."""
    found = [word for word in words(re.sub(r"[(\[].*", "", name)) if word not in _QUALIFIERS]
    joined = {"dayyear": "doy", "weekyear": "week", "yearweek": "week", "timeperiod": "period"}
    return (_ROLE_OF | joined).get("".join(found)) if not re.search(r"[A-Za-z]\d", name) else None


def mentions_time(name: str) -> bool:
    """Whether a word of the name is about time, as in `open_time`, but also in `lap time`."""
    return any(
        _ROLE_OF.get(word, "step") not in ("step", "counter") or word == "ts"
        for word in words(name)
    )


def is_measure(name: str) -> bool:
    """Whether the name is of something measured, however much its values look like times."""
    return not _MEASURES.isdisjoint(words(name)) and not mentions_time(name)


def names_series(name: str) -> bool:
    """Whether such a column usually says which series a row belongs to."""
    found = set(words(name))
    return bool(found & _SERIES) and found <= _SERIES | {"name", "code", "number", "no"}


def is_total(label: str) -> bool:
    """Whether a row with this label sums up the others."""
    return _TOTAL.match(label) is not None
