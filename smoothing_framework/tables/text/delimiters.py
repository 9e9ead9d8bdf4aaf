"""Which character parts the cells."""

import re
from typing import Any

import numpy as np

from smoothing_framework.errors import LimitError
from smoothing_framework.tables.cells.kinds import look
from smoothing_framework.tables.text.lines import SPACES
from smoothing_framework.tables.text.splitting import NO_DELIMITER, split, tidy

_LONGEST = 20_000  # characters of a line that are looked at


def find_delimiter(sample: list[str], decimal_comma: bool) -> str:
    """The one under which most cells are numbers or dates; on a tie, the first of these."""
    texts = [text[:_LONGEST] for text in sample if not text[:_LONGEST].count('"') % 2] or ["x"]
    for mark in "\t;|":  # which titles seldom have, and their spaces must not outweigh
        marked = [text for text in texts if mark in text]
        if 3 * len(marked) > len(texts) and _merit(marked, mark) > 0:
            texts = marked
            break
    last = (NO_DELIMITER, ",") if decimal_comma else (",", NO_DELIMITER)
    merits = {mark: round(_merit(texts, mark), 6) for mark in ("\t", ";", "|", *last, SPACES)}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best] > 0 else ","


def _merit(texts: list[str], delimiter: str) -> float:
    lone = delimiter == NO_DELIMITER
    mark = "" if lone else rf"\S{SPACES}\S" if delimiter == SPACES else re.escape(delimiter)
    parted = [text for text in texts if re.search(mark, re.sub('".*?"', "x", text))]
    try:
        rows: Any = tidy(split(parted, delimiter)).to_numpy() if parted else []
    except (ValueError, LimitError):
        return -1.0
    # Under one name, "12 kg" is one cell; under two, it is two. Dates alone are no table.
    amount = 0.4 if lone and " " in texts[0] else 0.9 if delimiter == SPACES else 1
    worth = {"text": 0, "amount": amount, "date": not lone}
    return sum(float(np.mean([worth.get(look(c), 1) for c in row if c] or [0])) for row in rows)
