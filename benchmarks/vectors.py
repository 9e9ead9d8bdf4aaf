"""The default call on vector states: its accuracy, its error bars, its speed and its growth."""

import argparse
import functools
import resource
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import psutil

import smoothing_framework as sf
from benchmarks.harness import Bench, Job, start
from benchmarks.hidden import SENSORS, workload
from benchmarks.report import SERIES, figure, machine, table, with_range
from benchmarks.user_models import BlackBox

STEPS = 500
WORKLOADS = [*(f"{kind}-{d}" for kind in SENSORS for d in (5, 10, 20)), "tracker"]


def one_run(name: str, series: int) -> list[float]:
    work = workload(name, STEPS, series)
    result, exact = sf.smooth(BlackBox(work), work.y, seed=series), work.exact
    sds = np.sqrt(result.smoothed.variance) / exact.smoothed.sds
    off = result.log_likelihood - exact.log_likelihood
    return [exact.smoothed.error(result.smoothed.mean), sds.mean(), off, result.reliable]


def covered(name: str, series: int) -> Any:
    """For each coordinate of the sum of the states."""
    work = workload(name, STEPS, series)
    lower, upper = sf.smooth(BlackBox(work), work.y, replicates=8, seed=series).interval(0.95)
    exact = work.exact.smoothed.means.sum(axis=0)
    return (lower <= exact) & (exact <= upper)


def accuracy(names: list[str]) -> Iterator[list[str]]:
    with ProcessPoolExecutor() as executor:
        for name in names:
            found = executor.map(functools.partial(one_run, name), range(SERIES))
            errors, sds, offs, reliable = np.transpose(list(found))
            yield [
                name,
                with_range(errors.mean(), errors),
                f"{sds.min():.3f} to {sds.max():.3f}",
                f"{offs.min():.2f} to {offs.max():.2f}",
                f"{reliable.sum():.0f} of {SERIES}",
            ]


def coverage(names: list[str], intervals: int) -> Iterator[list[str]]:
    with ProcessPoolExecutor() as executor:
        # The tracker's reference is less precise than its intervals, so it cannot judge them.
        for name in (name for name in names if name != "tracker"):
            series = range(-(-intervals // workload(name, STEPS, 0).d))
            hits = np.concatenate(list(executor.map(functools.partial(covered, name), series)))
            yield [name, str(len(series)), f"{hits.sum()} of {hits.size}"]


def speed(bench: Bench, names: list[str]) -> Iterator[list[str]]:
    """The libraries take turns on each series."""
    for name in names:
        libraries = ["ours", "particles"] + ["numpyro"] * (name != "tracker")
        found = np.empty((len(libraries), 2, SERIES))
        for series in range(SERIES):
            work = workload(name, STEPS, series)
            for k, library in enumerate(libraries):
                job = Job(library, f"{name}@{series}", "means")
                seconds, means = bench.ask(job, work.y.tolist(), series)
                found[k, :, series] = (
                    seconds,
                    np.mean((means - work.exact.smoothed.means.ravel()) ** 2),
                )
        for library, each in zip(libraries, found, strict=True):
            whole = each.mean(axis=1).prod() / found[0].mean(axis=1).prod()
            ratios = with_range(whole, each.prod(axis=0) / found[0].prod(axis=0), "x")
            seconds, mse = each.mean(axis=1)
            yield [name, library, figure(seconds), figure(mse**0.5), "1x" if whole == 1 else ratios]


def long_run(name: str, steps: int) -> list[str]:
    work = workload(name, steps, 0)
    for named in {}, {"filter": "guided"}:  # loads the kernels
        sf.smooth(BlackBox(work), work.y[:10], **named)
    before, clock = psutil.Process().memory_info().rss, time.process_time()
    result = sf.smooth(BlackBox(work), work.y, seed=0)
    seconds = time.process_time() - clock
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return [
        name,
        f"{steps:,}",
        figure(1000 * seconds / steps),
        figure(peak / steps / 1000),
        figure(work.exact.smoothed.error(result.smoothed.mean)),
        f"{result.log_likelihood - work.exact.log_likelihood:.2f}",
        str(result.reliable),
    ]


def growth() -> Iterator[list[str]]:
    for case in ("volatility-5", 5000), ("volatility-5", 50_000), ("volatility-50", 100):
        with ProcessPoolExecutor(1) as executor:  # a new process has a new peak of memory
            yield executor.submit(long_run, *case).result()


def main() -> None:
    parts = ["accuracy", "coverage", "speed", "growth"]
    parser = argparse.ArgumentParser(description=__doc__)
    for peer in "particles", "numpyro":
        parser.add_argument(f"--{peer}", required=True, metavar="PYTHON")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--intervals", type=int, default=40, help="at least, for each workload")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sf.DegeneracyWarning)
    print(machine())
    if "accuracy" in options.only:
        header = [
            "Workload",
            "Error of the means",
            "sd / exact",
            "Log-likelihood error",
            "Reliable",
        ]
        table("vector-accuracy", header, accuracy(options.workloads))
    if "coverage" in options.only:
        rows = coverage(options.workloads, options.intervals)
        table("vector-coverage", ["Workload", "Series", "Intervals that cover"], rows)
    if "growth" in options.only:
        header = ["Workload", "T", "ms a step", "kB a step", "Error", "Log-likelihood", "Reliable"]
        table("vector-growth", header, growth())
    if "speed" in options.only:
        pythons = {"ours": sys.executable, "particles": options.particles}
        with start(pythons | {"numpyro": options.numpyro}) as bench:
            header = ["Workload", "Library", "Seconds", "RMS error", "MSE x s, over ours"]
            table("vector-speed", header, speed(bench, options.workloads))


if __name__ == "__main__":
    main()
