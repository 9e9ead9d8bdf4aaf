"""The time and memory of `read_series` on large files, against `pandas.read_csv`.

Each read has a process of its own, whose imports are not timed; memory is the process's peak.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import report

MEGABYTES = 62
REPEATS = 5
_WORKER = """
import json, time, warnings
import pandas as pd
warnings.simplefilter("ignore")
{imports}
start = time.perf_counter()
try:
    {call}
except Exception as error:
    if type(error).__name__ != "LimitError":
        raise
seconds = time.perf_counter() - start
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([seconds, int(peak.split()[1]) / 1e3]))
"""


class Shape(NamedTuple):
    """A kind of file, and the arguments that each reader needs for it."""

    columns: Callable[[Any, Any], dict[str, Any]]
    ours: str = ""
    theirs: str = "parse_dates=['date']"
    written: tuple[tuple[str, object], ...] = ()


def _prices(times: Any, x: Any) -> dict[str, Any]:
    names = ("open", "high", "low", "close")
    return {"date": times, **{n: x.round(4) for n in names}, "volume": (x * 1e4).astype(int)}


SHAPES = {
    "date and value": Shape(lambda t, x: {"date": t, "x": x.round(8)}),
    "prices, one column": Shape(_prices, "column='close'"),
    "prices, all five": Shape(_prices, "column=['open', 'high', 'low', 'close', 'volume']"),
    "40 columns": Shape(lambda t, x: {"date": t} | {f"x{k}": x + k for k in range(40)}, "'x7'"),
    "month first, newest first": Shape(
        lambda t, x: {"date": t[::-1].strftime("%m/%d/%Y %H:%M"), "x": x}
    ),
    "offsets": Shape(lambda t, x: {"date": t.tz_localize("+09:00"), "x": x}),
    "semicolons, decimal commas": Shape(
        lambda t, x: {"date": t.strftime("%d.%m.%Y %H:%M"), "x": x},
        theirs="parse_dates=['date'], dayfirst=True, sep=';', decimal=','",
        written=(("sep", ";"), ("decimal", ",")),
    ),
    "currency signs": Shape(lambda t, x: {"date": t, "x": np.char.mod("$%.8f", x)}),
    "one site of 20": Shape(
        lambda t, x: {
            "site": np.resize(list("ABCDEFGHIJKLMNOPQRST"), len(t)),
            "date": t[np.arange(len(t)) // 20],
            "x": x,
        },
        "where='site=C'",
    ),
    "Windows line ends, quotes": Shape(
        lambda t, x: {"date": t, "x (°C)": x}, written=(("lineterminator", "\r\n"), ("quoting", 1))
    ),
    "gaps and summer time": Shape(
        lambda t, x: {"date": t.tz_localize("UTC").tz_convert("CET")[x < 102], "x": x[x < 102]}
    ),
    "missing values, shuffled": Shape(
        lambda t, x: {"date": t[x.argsort()], "x": np.where(t.minute % 9, x, np.nan)}
    ),
    "past the limit on lines": Shape(lambda t, x: {"x": (x // 10).astype(int)}, theirs=""),
}


def write(shape: Shape, path: Path) -> None:
    """A file of about `MEGABYTES`."""
    n_rows = 10_000
    for _ in range(2):
        x = 100 + np.random.default_rng(0).normal(size=n_rows)
        table = pd.DataFrame(shape.columns(pd.date_range("1990", periods=n_rows, freq="min"), x))
        options: Any = dict(shape.written)
        table.to_csv(path, index=False, **options)
        n_rows = int(n_rows * MEGABYTES * 1e6 / path.stat().st_size)


def measure(imports: str, call: str) -> tuple[float, float]:
    """The least seconds, and the peak megabytes, of a few runs."""
    command = [sys.executable, "-c", _WORKER.format(imports=imports, call=call)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(REPEATS)]
    return min(run[0] for run in runs), max(run[1] for run in runs)


def rows(folder: Path) -> Iterator[list[str]]:
    for k, (name, shape) in enumerate(SHAPES.items()):
        if not (path := folder / f"{k}.csv").exists():
            write(shape, path)
        ours = measure(
            "from smoothing_framework import read_series",
            f"read_series({str(path)!r}, {shape.ours})",
        )
        theirs = measure("", f"pd.read_csv({str(path)!r}, {shape.theirs})")
        yield [
            name,
            *(f"{ours[0]:.2f} s", f"{ours[0] / theirs[0]:.2f}"),
            *(f"{ours[1]:.0f} MB", f"{ours[1] / theirs[1]:.2f}"),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="A folder in which the files are kept.")
    keep = parser.parse_args().keep
    print(f"{report.machine()}, pandas {pd.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        header = ["File", "Time", "Ratio to pandas", "Memory", "Ratio to pandas"]
        report.table("reading", header, rows(keep or Path(folder)))


if __name__ == "__main__":
    main()
