"""Which character parts the cells."""

import re
from typing import Any

import numpy as np

from smoothing_framework.errors import LimitError
from smoothing_framework.tables.cells.kinds import look
from smoothing_framework.tables.text.lines import SPACES
from smoothing_framework.tables.text.splitting import NO_DELIMITER, split, tidy

_LONGEST = 20_000  # characters of a line that are looked at
_NAMES_WORTH = 0.5  # of a line: what spaces may gain on tabs by splitting names such as "2m wind"
_PRICE = re.compile(r"(?!(1[5-9]|2[01])\d\d,)[-+]?[\d.]{1,20},\d\d\s?(?:[$£€]|EUR|CHF|kr|zł|Kč)\s*")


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
    merits[SPACES] -= _NAMES_WORTH * (merits["\t"] > 0)
    best = max(merits, key=merits.__getitem__)
    if best in (",", SPACES) and _are_numbers(texts, decimal_comma):
        return NO_DELIMITER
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
    looks = [[look(cell) for cell in row if cell] for row in rows]
    valued = [bool({"number", "date"} & set(row)) for row in looks]
    if lone and 2 * sum(valued) > len(looks):  # among plain numbers, "(12 rows)" is no amount
        looks = [row for k, row in enumerate(looks) if valued[k] or " " not in parted[k]]
    return sum(float(np.mean([worth.get(one, 1) for one in row] or [0])) for row in looks)


def _are_numbers(texts: list[str], decimal_comma: bool) -> bool:
    """Whether lines such as 19,24 € are one number each, and not a time and a value."""
    data = [k for k, text in enumerate(texts) if "," in text and re.match(r"[-+]?\d", text)]
    if not data or (data[0] and "," in texts[data[0] - 1]):  # a header of two names
        return False
    if decimal_comma or not all(_PRICE.fullmatch(texts[k]) for k in data):
        return decimal_comma and all(look(texts[k].strip()) in ("number", "amount") for k in data)
    steps = np.diff([float(texts[k].partition(",")[0].replace(".", "")) for k in data])
    return len(set(steps)) > 1 or not steps.any()  # a count of the rows has even steps
