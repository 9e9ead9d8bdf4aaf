"""Many dates written year first, converted by NumPy without becoming Python strings."""

import re
from typing import Any

import numpy as np
import pandas as pd

from smoothing_framework.tables.cells import formats

WIDTH = 48  # bytes that are kept of a cell; a longer one is no such date
_ISO = re.compile(r"\d{4}([-/])\d\d\1\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")


def zone_length(sample: "pd.Series[str]") -> int | None:
    """How many characters at the end of each cell are its zone; None if they are not such dates."""
    parts = [formats.without_zone(cell) for cell in sample[:: len(sample) // 100 + 1]]
    lengths = {len(zone) for _, zone in parts}
    fits = len(lengths) == 1 and max(lengths) <= 8 and all(_ISO.fullmatch(t) for t, _ in parts)
    return lengths.pop() if fits else None


def convert(cells: Any, n_zone: int) -> tuple[Any, Any]:
    """Local times and minutes east of UTC, or ValueError if a cell is unlike the sample."""
    cells = np.array(cells, f"S{WIDTH}")
    text = cells.view(np.uint8).reshape(len(cells), WIDTH)
    ends, minutes = np.char.str_len(cells) - n_zone, np.zeros(len(cells), np.int16)
    if ends.min() < 10 or ends.max() > 26 or (text[:, 4] != text[:, 7]).any():
        raise ValueError("not a whole date")
    if n_zone:
        zones = np.zeros((len(cells), 8), np.uint8)
        for end in np.flatnonzero(np.bincount(ends)):
            rows = slice(None) if ends.min() == ends.max() else ends == end
            zones[rows, :n_zone] = text[rows, end : end + n_zone]
            text[rows, end : end + n_zone] = 0
        codes, distinct = pd.factorize(zones.view(np.uint64).ravel())
        names = [name.decode()[:n_zone] for name in distinct.view("S8")]
        if any(formats.without_zone(f"00:00{name}")[1] != name for name in names):
            raise ValueError("not a zone")
        minutes = np.array([formats.minutes_east(name) for name in names], np.int16)[codes]
    if text[0, 4] == ord("/"):
        text[:, 4:8:3][text[:, 4:8:3] == ord("/")] = ord("-")
    # NumPy would take what follows the time for a zone, and only warn.
    tails = text[:, 13 : ends.max()]
    if ((tails > ord(":")) | ((tails < ord(".")) & (tails > 0))).any():
        raise ValueError("not a time")
    return cells.astype("M8[us]"), minutes
