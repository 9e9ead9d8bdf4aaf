"""Runs jobs in the libraries' workers, in turn, on one core."""

import contextlib
import functools
import json
import os
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import smoothing_framework as sf
from benchmarks.workers.with_ours import MODELS

ROOT = Path(__file__).parent.parent
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


class Job(NamedTuple):
    library: str
    workload: str
    method: str
    filter: str = "bootstrap"
    steps: int = 1000
    n: int = 1000
    series: int = 0
    """The seed of the data."""


class Timing(NamedTuple):
    seconds: float
    """The median."""
    mse: float
    """Of I_T; for a vector, of its first coordinate."""


@functools.cache
def problem(workload: str, steps: int, series: int) -> tuple[list[Any], float]:
    """The data, and the exact I_T."""
    model: Any = MODELS[workload.split("-")[0]]
    y = sf.simulate(model, steps + 1, seed=series)[1]
    exact = sf.exact.quadrature(model, y) if workload == "volatility" else sf.exact.kalman(model, y)
    return y.tolist(), float(exact.smoothed.mean.sum(axis=0).flat[0])


class Bench:
    def __init__(self, workers: Mapping[str, "subprocess.Popen[str]"]) -> None:
        self._workers = workers

    def once(self, job: Job, seed: int) -> tuple[float, float]:
        """The seconds and the error of one run."""
        y, exact = problem(job.workload, job.steps, job.series)
        seconds, estimate = self.ask(job, y, seed)
        return seconds, estimate[0] - exact

    def ask(self, job: Job, y: list[Any], seed: int) -> tuple[float, Any]:
        """The seconds and the flattened estimate of one run on these data."""
        worker = self._workers[job.library]
        assert worker.stdout is not None
        message = {"workload": job.workload, "method": job.method, "filter": job.filter}
        print(
            json.dumps(message | {"y": y, "n": job.n, "seed": seed}), file=worker.stdin, flush=True
        )
        answer = worker.stdout.readline()
        if not answer:
            raise RuntimeError(f"The worker stopped on {job}.")
        seconds, estimate = json.loads(answer)
        return seconds, np.array(estimate)

    def measure(self, jobs: Sequence[Job], runs: int) -> list[Timing]:
        """The jobs take turns, so that a change in the machine's speed falls on all alike."""
        found = np.array([[self.once(job, seed) for job in jobs] for seed in range(runs)])
        seconds, errors = found.transpose(2, 1, 0)
        return [Timing(np.median(s), np.mean(e**2)) for s, e in zip(seconds, errors, strict=True)]


@contextlib.contextmanager
def start(pythons: Mapping[str, str]) -> Iterator[Bench]:
    """Start a worker for each library, in the Python that has it; "released" is an older ours."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # workers inherit it
    with contextlib.ExitStack() as stack:
        elsewhere = Path(
            stack.enter_context(tempfile.TemporaryDirectory())
        )  # with no library in it
        (elsewhere / "benchmarks").symlink_to(ROOT / "benchmarks")
        workers = {
            library: stack.enter_context(
                subprocess.Popen(
                    [
                        python,
                        "-m",
                        f"benchmarks.workers.with_{library.replace('released', 'ours')}",
                    ],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    cwd=elsewhere if library == "released" else ROOT,
                    env=os.environ | ONE_THREAD,
                )
            )
            for library, python in pythons.items()
        }
        yield Bench(workers)
