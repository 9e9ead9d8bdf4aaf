"""The choices that a user can make in reading a file."""

from collections.abc import Sequence

import attrs

CHOICES = {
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
