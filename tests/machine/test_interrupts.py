"""Real signals, at seeded moments, into each kind of long work.

A moment is a count of the model's calls, and then a short delay in another thread. That thread gets
to run when a kernel releases the GIL, so most signals arrive inside one. A few calls later the
model waits for the signal, so a busy machine changes where it lands but never whether it does.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import smoothing_framework as sf
from smoothing_framework.cli import main
from support import AR1

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="signals")]
Y = sf.simulate(AR1, 30, seed=0)[1]
GRACE = 3  # calls of the model, between the moment and the wait
PATIENCE = 120  # seconds; only a test that fails waits so long


class Trigger:
    """Counts calls, and sends this process a signal soon after the chosen one."""

    def __init__(self):
        self.calls, self.moment, self.sender = 0, -np.inf, None

    def __call__(self):
        self.calls += 1
        if self.calls == self.moment:
            self.due.set()
        elif self.calls == self.moment + GRACE:
            self.sender.join()

    def count(self, work):
        """What the work gives if it is left alone, and how many calls it makes."""
        self.calls, self.moment = 0, -np.inf
        return work(), self.calls

    def arm(self, moment, delay, number=signal.SIGINT):
        def send():
            due.wait()
            if delay:
                time.sleep(delay)
            os.kill(os.getpid(), number)

        self.calls, self.moment, self.due = 0, moment, (due := threading.Event())
        self.sender = threading.Thread(target=send, daemon=True)
        self.sender.start()

    def interrupt(self, work, moment, delay=0.0):
        """What the work returns, or None if it raises KeyboardInterrupt; and what it warns of."""
        self.arm(moment, delay)
        with warnings.catch_warnings(record=True, action="always") as said:
            try:
                found = work()
            except KeyboardInterrupt:
                found = None
        self.moment = -np.inf
        return found, " ".join(str(warning.message) for warning in said)

    def interruptions(self, work, first, last, n):
        """`interrupt` at n moments between these counts."""
        rng = np.random.default_rng(0)
        for moment in rng.integers(first, last - GRACE, n).tolist():
            yield self.interrupt(work, moment, rng.choice([0, rng.uniform(0, 3e-4)]))


TRIGGER = Trigger()


@pytest.fixture(autouse=True)
def ctrl_c():
    """A job in the background inherits a SIGINT that is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@attrs.frozen(kw_only=True)
class Watched(sf.LinearGaussianModel):
    phi: float = sf.parameter(lower=-1, upper=1, default=0.3)
    sd: float = sf.parameter(lower=0, default=2.0)

    def initial_moments(self):
        return 0.0, 1.0

    def linear_transition(self, t):
        return self.phi

    def transition_cov(self, t):
        return 0.36

    def linear_observation(self, t):
        TRIGGER()
        return 1.0, self.sd**2 + 0 * t  # it reads t, so it is called at each step


@pytest.mark.parametrize(
    "options",
    [
        {"n_particles": 5000},
        {"replicates": 2},
        {"filter": "guided"},
        {"filter": "grid"},
        {"filter": "kalman"},
    ],
    ids=str,
)
def test_smoothing_stops(options):
    def work():
        return sf.smooth(Watched(), Y, seed=0, **options).estimate

    estimate, calls = TRIGGER.count(work)
    assert list(TRIGGER.interruptions(work, 1, calls, 12)) == [(None, "")] * 12
    assert work() == estimate


def test_a_stream_is_as_it_was():
    def feed(stream):
        for y in Y[stream.n_observations :]:
            stream.update(y)
        return stream.estimate, stream.log_likelihood

    def work():
        streams.append(sf.Stream(Watched(), filter="bootstrap", n_particles=3000, seed=0))
        return feed(streams[-1])

    streams = []
    whole, calls = TRIGGER.count(work)
    for found, _ in TRIGGER.interruptions(work, calls // 3, calls, 20):
        assert found is None
        assert 0 < streams[-1].n_observations < len(Y)
        assert feed(streams[-1]) == whole


def test_a_study_keeps_its_cells(tmp_path):
    def work(path=tmp_path / "study.json"):
        grid = {"horizons": [9, 19, 29], "n_particles": [500], "smoothers": "ffbsi"}
        return sf.run_study(Watched(), Y, **grid, replicates=3, seed=0, path=path)

    whole, calls = TRIGGER.count(lambda: work(None))
    assert TRIGGER.interrupt(work, 2 * calls // 3) == (None, "")
    assert len(sf.Study.load(tmp_path / "study.json").cells) == 2
    assert work().to_frame()["mean"].equals(whole.to_frame()["mean"])


ROUTES = {
    "kalman": {},
    "grid": {"likelihood": "grid"},
    "guided": {"likelihood": "guided"},
    "smoothed score": {"likelihood": "particle"},
    "em": {"method": "em"},
    "if2": {"method": "if2"},
}


@pytest.mark.filterwarnings("ignore::smoothing_framework.ConvergenceWarning")
@pytest.mark.parametrize("route", ROUTES)
def test_a_fit_returns_its_best_point(route):
    def work(most=200):
        return sf.fit(Watched(), Y, n_particles=200, max_iterations=most, seed=0, **ROUTES[route])

    work(1)  # the first use of a model's class tries its methods
    (begun, first), (_, last) = (TRIGGER.count(lambda k=k: work(k)) for k in (1, 4))
    for fit, said in TRIGGER.interruptions(work, first + 1, last, 3):
        assert "interrupted" in said
        assert (fit.converged, fit.interrupted) == (False, True)
        assert [row.parameters for row in fit.trace[:2]] == [row.parameters for row in begun.trace]
        assert fit.parameters in [row.parameters for row in fit.trace]


@pytest.mark.parametrize("threads", [False, True])
def test_a_profile_returns_its_points(threads):
    fit = sf.fit(Watched(), Y)
    with ThreadPoolExecutor(1) as pool:

        def work():
            return fit.profile("sd", executor=pool if threads else None)

        whole, calls = TRIGGER.count(work)
        heights = dict(zip(whole.values, whole.log_likelihoods, strict=True))
        for part, said in TRIGGER.interruptions(work, calls // 3, calls // 2, 3):
            pool.submit(int).result()  # the job that was running has ended
            assert part.interrupted
            assert "interrupted" in said
            assert 1 < len(part.values) < len(whole.values)
            assert part.log_likelihoods.tolist() == [heights[value] for value in part.values]


@pytest.mark.filterwarnings("ignore::smoothing_framework.ConvergenceWarning")
@pytest.mark.parametrize("threads", [False, True])
def test_several_starts_return_those_that_were_finished(threads):
    with ThreadPoolExecutor(1) as pool:

        def work():
            options = {"n_particles": 64, "max_iterations": 1, "seed": 0}
            executor = pool if threads else None
            return sf.fit(Watched(), Y[:15], method="if2", starts=5, executor=executor, **options)

        whole, calls = TRIGGER.count(work)
        ends = [(row.parameters, row.log_likelihood) for row in whole.starts]
        for fit, said in TRIGGER.interruptions(work, calls // 2, 2 * calls // 3, 1):
            pool.submit(int).result()  # the job that was running has ended
            assert "interrupted" in said
            found = [(row.parameters, row.log_likelihood) for row in fit.starts]
            assert found == ends[: len(found)]
            assert (fit.parameters, fit.log_likelihood) == max(found, key=lambda end: end[1])


@pytest.mark.filterwarnings("ignore::smoothing_framework.ConvergenceWarning")
def test_a_posterior_goes_on_from_its_checkpoint(tmp_path):
    def work(path=tmp_path / "chains", n_chains=3):
        priors = {"phi": stats.uniform(-1, 2), "sd": stats.halfnorm(scale=2)}
        options = {"n_draws": 20, "n_chains": n_chains, "seed": 0, "checkpoint": path}
        return sf.sample_posterior(Watched(), Y[:8], priors=priors, **options)

    _, one_chain = TRIGGER.count(lambda: work(tmp_path / "short", 1))
    whole, calls = TRIGGER.count(lambda: work(tmp_path / "whole"))
    for _, said in TRIGGER.interruptions(work, one_chain, (one_chain + calls) // 2, 1):
        assert "interrupted" in said
        assert work().to_frame().equals(whole.to_frame())
        (tmp_path / "chains").unlink()


@pytest.mark.filterwarnings("default::smoothing_framework.ConvergenceWarning")
@pytest.mark.parametrize(
    ("name", "stage", "status"),
    [
        ("SIGINT", "start", 130),
        ("SIGINT", "fit", 3),
        ("SIGINT", "profile", 130),
        ("SIGTERM", "fit", 143),
    ],
)
def test_a_command(name, stage, status, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("watched.py").write_text(f"from {__name__} import Watched")
    np.savetxt("y.csv", Y, header="y", comments="")
    (saved := Path("saved.toml")).write_text("earlier")
    fit, calls = TRIGGER.count(lambda: sf.fit(Watched(), Y))
    more = TRIGGER.count(lambda: fit.profile("sd"))[1]
    moment = {"start": len(Y) // 2, "fit": calls // 2, "profile": calls + more // 2}[stage]
    flags = ["--model=watched.py:Watched", "--profile=sd", "--profile=phi", f"--save={saved}"]
    TRIGGER.arm(moment, 0.0, signal.Signals[name])
    done = CliRunner().invoke(main, ["fit", "y.csv", *flags, "--json"])
    assert (done.exit_code, "Error" in done.stderr) == (status, False), done.stderr
    if name == "SIGTERM" or stage == "start":
        assert (done.stdout, saved.read_text()) == ("", "earlier")
    else:
        facts = json.loads(done.stdout)
        assert facts["converged"] == (stage == "profile")
        assert list(facts.get("profile_intervals", [])) == ["sd"] * (stage == "profile")
        assert str(facts["parameters"]["sd"]) in saved.read_text()


KERNEL = """
import signal, sys, typing, numpy as np
from smoothing_framework.numerics import Vector, compiled

class Pair(typing.NamedTuple):
    first: np.ndarray
    second: np.ndarray

@compiled
def pairs(x: Vector):
    return Pair(np.sin(x), x), x

def in_callback(frame, event, argument):
    if frame.f_code.co_name.startswith("_raw_object_cache"):
        sys.setprofile(None)
        signal.raise_signal(signal.SIGINT)

def stops(work):
    try:
        work()
    except KeyboardInterrupt:
        return True
    return False

def repeat(x=np.ones(100_000)):
    signal.setitimer(signal.ITIMER_REAL, 0.002)
    while True:
        pairs(x)

signal.signal(signal.SIGALRM, signal.default_int_handler)
sys.setprofile(in_callback)
print(stops(lambda: pairs(np.ones(1))), sum(stops(repeat) for _ in range(20)))
print(sum(pairs.stats.cache_hits.values()), pairs(np.zeros(1))[0].first[0])
"""


def test_a_plugins_kernel_as_it_compiles_loads_and_runs(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    for hits in "0", "1":
        done = subprocess.run(
            [sys.executable, tmp_path / "kernel.py"],
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.stdout.split() == ["True", "20", hits, "0.0"], done.stderr
