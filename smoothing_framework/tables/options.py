"""The choices that a user can make in reading a file."""

import shlex
from collections.abc import Sequence

import attrs

DAYS_PER_STEP = {
    **{"annual": 365.0, "yearly": 365.0, "half-yearly": 182.0, "quarterly": 91.0},
    **{"monthly": 30.0, "weekly": 7.0, "daily": 1.0},
}
CHOICES = {
    "frequency": tuple(DAYS_PER_STEP),
    "transform": ("log-returns",),
    "gaps": ("fill", "ignore"),
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "blank_rows": ("missing", "skip"),
}


@attrs.frozen(kw_only=True)
class ReadOptions:
    """The flags that choose the series, and that settle what a file leaves open."""

    columns: Sequence[str] = ()
    where: Sequence[str] = ()
    missing: Sequence[str] = ()
    frequency: str | None = None
    gaps: str | None = None
    """Besides the user's choices, "calendar" fills where the times keep to one, and never fails."""
    transform: str | None = None
    index: str | None = None
    header: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    blank_rows: str | None = None
    encoding: str | None = None
    sheet: str | None = None


def quoted(value: str) -> str:
    """A flag's value in quotes, as it must be typed in a POSIX shell."""
    return safe if (safe := shlex.quote(value)) != value else f"'{value}'"
