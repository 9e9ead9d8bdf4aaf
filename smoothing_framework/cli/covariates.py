"""A file's series and covariates. Rows after the last observation belong to the forecast."""

from typing import Any, NamedTuple

import numpy as np

from smoothing_framework.engine.summaries import calendar
from smoothing_framework.errors import InputError


class Table(NamedTuple):
    """`columns` go on past `series`, through the times in `future`."""

    file: str
    series: Any
    columns: dict[str, Any]
    future: Any

    @classmethod
    def of(cls, file: str, series: Any, columns: dict[str, Any]) -> "Table":
        """Checked: every observation has its covariates."""
        if series.ndim > 1:
            raise InputError("A formula describes one series, so give --column once.")
        (seen,) = np.nonzero(series.notna().to_numpy())
        if not len(seen):
            raise InputError(f"{file}: every observation is missing.")
        for column in columns.values():
            if len(gaps := seen[column.isna().to_numpy()[seen]]):
                raise InputError(
                    f"{file}: {column.name} is missing at {_listed(series.index[gaps])}. Fill it "
                    f"in; or empty {series.name} there too, to leave that row out."
                )
        return cls(file, series.iloc[: seen[-1] + 1], columns, series.index[seen[-1] + 1 :])

    def require_future(self, steps: int) -> None:
        """Raise, with what to add to the file, unless the covariates cover a forecast."""
        if not self.columns:
            return
        first, rows = len(self.series), min(steps, len(self.future))
        gaps = {
            column.name: column.isna().to_numpy()[first : first + rows]
            for column in self.columns.values()
        }
        names, times = ", ".join(gaps), self.future[:rows]
        advice = [f"fill in {k} at {_listed(times[gap])}" for k, gap in gaps.items() if gap.any()]
        if rows < steps:
            index = self.series.index.append(self.future)
            if (later := calendar.following(index, steps - rows)) is None:
                later = calendar.continued(None, np.arange(len(index), first + steps))
            span = " to ".join(dict.fromkeys([_listed(later[:1]), _listed(later[-1:])]))
            advice.append(
                f"add {steps - rows} row(s) for {span}, with {names} filled in and "
                f"{self.series.name} left empty"
            )
        if advice:
            covered = int(np.append(np.any(list(gaps.values()), axis=0), True).argmax())
            other = f"use --forecast {covered}" if covered else "leave --forecast out"
            raise InputError(
                f"--forecast {steps} needs {names} for each step after the last observation, at "
                f"{_listed(self.series.index[-1:])}. In {self.file}, {', and '.join(advice)}; or "
                f"{other}."
            )


def _listed(times: Any, most: int = 5) -> str:
    prefix = "t=" * (times.name == "t")
    shown = (prefix + str(time).removesuffix(" 00:00:00") for time in times[:most])
    return ", ".join(shown) + f" and {len(times) - most} more" * (len(times) > most)
