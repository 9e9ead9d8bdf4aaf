"""Tables that stack the rows of several frequencies: years, then quarters, then months."""

import functools
from collections import Counter
from typing import Any

import attrs
import numpy as np
import pandas as pd

from smoothing_framework.errors import InputError
from smoothing_framework.tables.cells import formats, stamps
from smoothing_framework.tables.cells.amounts import ONES
from smoothing_framework.tables.layout.body import Body
from smoothing_framework.tables.options import DAYS_PER_STEP

_STEP_RATIO = 1.4  # under the root of 2, the least ratio between the steps of two frequencies
_by_shape = functools.lru_cache(maxsize=4096)(formats.frequency)


def of_frequency(body: Body, wanted: str | None) -> Body:
    """Without the rows whose time is written as one of another frequency."""
    name = "annual" if wanted == "yearly" else wanted
    for k in body.of_kind("date", "text") if name else ():
        if 2 * sum(map(bool, _frequencies(body.sample[k]))) <= len(body.sample):
            continue
        found = _frequencies(body.text([k])[k])
        if len(present := set(found) - {""}) < 2:
            continue
        if name not in present:
            raise InputError(f"The file has no {name} rows. Set {_choices(found)}.")
        keep = (found == name) | (found == "")  # a mistyped time stays, to be reported
        notice = f"{len(keep) - keep.sum()} row(s) that are not {name} left out"
        return attrs.evolve(body.only(keep), notices=[*body.notices, notice])
    return body


def check_unmixed(times: pd.DataFrame) -> None:
    """Refuse these columns of times, which could not be read, if mixed frequencies are why."""
    for _, column in times.select_dtypes(object).items():
        counts = Counter(filter(None, found := _frequencies(column)))
        if len(counts) > 1:
            row = int(np.argmax(found == (rarest := counts.most_common()[-1][0])))
            raise InputError(
                f"Line {column.index[row]}: {column.iloc[row]!r} is not a date like the others, "
                f"but {rarest}. Choose the rows with {_choices(found)}."
            ) from None


def check_frequency(axis: Any, wanted: str) -> None:
    """Refuse times, which are in order, unless their usual step is that of this frequency."""
    times = axis.to_numpy()
    if times.dtype.kind != "M" and stamps.form(times) != "year":
        raise InputError("--frequency needs dates or years. Leave it out.")
    days = np.diff(times) / (np.timedelta64(1, "D") if times.dtype.kind == "M" else 1 / 365)
    step = np.quantile(days, 0.25, method="lower") if len(days) else DAYS_PER_STEP[wanted]
    if not 1 / _STEP_RATIO < step / DAYS_PER_STEP[wanted] < _STEP_RATIO:
        raise InputError(
            f"The rows are not {wanted}, but {step:.3g} day(s) apart. Leave --frequency out: it "
            "chooses among rows, and does not aggregate them."
        )


def _frequencies(column: "pd.Series[str]") -> Any:
    """Past a date's first characters, digits do not matter; so most cells share one answer."""
    return np.array([_by_shape(cell[:3] + cell[3:].translate(ONES)) for cell in column], object)


def _choices(found: Any) -> str:
    return " or ".join(f"--frequency {name}" for name, _ in Counter(found).most_common() if name)
