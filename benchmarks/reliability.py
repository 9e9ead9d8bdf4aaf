"""How often is a default call or a default stream wrong and silent? How often does it cry wolf?

Each run draws a model at random from a set of `families`, and `judging` holds every summary to its
reference. The limits of the library's checks were chosen on the "tuning" set, and are reported on
the "held-out" one.
"""

import argparse
import contextlib
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import smoothing_framework as sf
from benchmarks.families import SETS, case
from benchmarks.harness import ONE_THREAD
from benchmarks.judging import Reading, read_result, read_stream
from benchmarks.report import SERIES, machine, table
from benchmarks.workers.with_ours import MODELS
from smoothing_builtins.smoothers.trajectories import Trajectories
from smoothing_framework.engine import diagnostics
from smoothing_framework.interfaces.filters.families import Families

OUTCOMES = ["Runs", "Right and quiet", "Right, warned", "Wrong, warned", "Wrong, silent"]


class Trial(NamedTuple):
    k: int
    family: str
    call: str
    readings: list[Reading]


def trials(name: str, k: int) -> list[Trial]:
    family, drawn = case(name, k)
    calls = {
        "sf.smooth": lambda: read_result(sf.smooth(drawn.model, drawn.y, seed=k), drawn),
        "sf.Stream": lambda: read_stream(sf.Stream(drawn.model, seed=k), drawn),
    }
    found = []
    for call, read in calls.items():
        with warnings.catch_warnings(action="ignore", category=sf.DegeneracyWarning):
            try:
                readings = list(read())
            except sf.ImpossibleObservationError:
                readings = [Reading("stopped with an error", np.inf, True, 0.0)]
        found.append(Trial(k, family, call, readings))
    return found


def counts(runs: Iterable[Sequence[Reading]]) -> list[int]:
    """A run is wrong, warned or silent if any of these readings is."""
    worst = np.array([np.max([reading[1:] for reading in run], axis=0) for run in runs])
    wrong, warned, silent = worst[:, 0] > 1, worst[:, 1] > 0, worst[:, 2] > 1
    right = ~wrong & ~silent
    return [len(worst), *map(np.sum, [right & ~warned, right & warned, wrong & ~silent, silent])]


def by_family(found: Sequence[Trial]) -> Iterator[list[Any]]:
    for family in *dict.fromkeys(one.family for one in found), "all":
        yield [family, *counts(one.readings for one in found if family in (one.family, "all"))]


def by_summary(found: Sequence[Trial]) -> Iterator[list[Any]]:
    readings = [reading for one in found for reading in one.readings]
    for summary in dict.fromkeys(reading.summary for reading in readings):
        yield [summary, *counts([one] for one in readings if one.summary == summary)]


def silent(found: Sequence[Trial]) -> Iterator[list[Any]]:
    for *run, readings in found:
        yield from (
            [*run, r.summary, f"{r.silent_error:.2f}"] for r in readings if r.silent_error > 1
        )


def cost_of_checks() -> Iterator[list[str]]:
    """The time of a sound default call, over that of one whose checks do nothing."""
    stubs = [
        (Families, "follow", lambda *_: False),
        (Families, "count", lambda *_: None),
        (Trajectories, "ess", lambda *_: None),
        (diagnostics, "examine", lambda *_, **__: {}),
    ]
    for name, steps in ("ar1", 100), ("ar1", 1000), ("volatility", 1000), ("ar1-bare", 1000):
        ratios = []
        for series in range(5 * SERIES):
            y, seconds = (
                sf.simulate(MODELS[name.split("-")[0]], steps + 1, seed=series % SERIES)[1],
                [],
            )
            for patches in [], stubs:
                with contextlib.ExitStack() as stack:
                    for patch in patches:
                        stack.enter_context(mock.patch.object(*patch))
                    clock = time.perf_counter()
                    sf.smooth(MODELS[name], y, filter="bootstrap", seed=series)
                    seconds.append(time.perf_counter() - clock)
            ratios.append(seconds[0] / seconds[1])
        yield [name, str(steps), f"{np.median(ratios):.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=list(SETS), default="held-out")
    parser.add_argument("--runs", type=int, default=20 * len(SETS["held-out"]))
    options = parser.parse_args()
    print(machine())
    warnings.simplefilter("ignore", sf.DegeneracyWarning)
    table("cost-of-checks", ["Model", "T", "Time with the checks / without"], cost_of_checks())
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as executor:
        each = executor.map(trials, [options.set] * options.runs, range(options.runs))
        found = [one for both in each for one in both]
    for call in "sf.smooth", "sf.Stream":
        own, name = [one for one in found if one.call == call], f"reliability-{options.set}-{call}"
        table(f"{name}-families", ["Family", *OUTCOMES], by_family(own))
        table(f"{name}-summaries", ["Summary", *OUTCOMES], by_summary(own))
    header = ["Run", "Family", "Call", "Summary", "Error / limit"]
    table(f"reliability-{options.set}-silent", header, silent(found))


if __name__ == "__main__":
    main()
