"""Every sampler and every route of a fit gives the serial numbers, on every kind of executor.

The samplers, likelihoods and methods come from the library's own lists, so a new one is included.
"""

import functools
import itertools
import multiprocessing
from concurrent import futures

import attrs
import numpy as np
import pytest
from scipy import stats

import smoothing_framework as sf
from scalar_models import Failing
from smoothing_framework.estimation.bayes import chains
from smoothing_framework.estimation.fit import METHODS
from support import AR1

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::smoothing_framework.ConvergenceWarning"),
]
LIKELIHOODS = sf.available("likelihood")
# Two series, since an exact likelihood gives an executor a job for each.
PANEL = sf.Panel(np.split(sf.simulate(AR1, 8, seed=0)[1], 2))


@pytest.fixture(scope="module")
def pools():
    spawn = multiprocessing.get_context("spawn")  # a worker then inherits nothing
    with futures.ThreadPoolExecutor(2) as threads, futures.ProcessPoolExecutor(1, spawn) as other:
        yield {"serial": None, "threads": threads, "processes": other}


class Counting:
    """Passes jobs on to an executor."""

    def __init__(self, executor, monkeypatch):
        self.n_jobs, self._submit = 0, executor.submit
        monkeypatch.setattr(executor, "submit", self.submit)

    def submit(self, job):
        self.n_jobs += 1
        return self._submit(job)


@pytest.fixture
def executor(request, pools, monkeypatch):
    """One of the pools, which the test must put to use."""
    if (pool := pools[request.param]) is None:
        yield None
        return
    counted = Counting(pool, monkeypatch)
    yield pool
    assert counted.n_jobs


def sample(name, likelihood, model, **options):
    fields = attrs.fields_dict(type(sf.create("sampler", name)))
    short = {key: n for key, n in [("n_warm_up", 20), ("n_particles", 4)] if key in fields}
    found = sf.sample_posterior(
        model,
        PANEL,
        priors={"sigma_v": stats.gamma(4, scale=0.25)},
        fixed=["phi", "sigma_u"],
        method=sf.create("sampler", name, **short),
        likelihood=likelihood,
        **{"n_draws": 6, "n_chains": 2, "n_particles": 30, "seed": 0} | options,
    )
    return found.draws, repr(found)  # which has any evidence and doubts


def then_interrupt(function):
    def call(*arguments):
        function(*arguments)
        raise KeyboardInterrupt

    return call


serial_sample = functools.cache(sample)
FAILING = Failing(phi=0.9, sigma_u=0.6, sigma_v=1.0)
POSTERIORS = [
    pytest.param(name, likelihood, model, id=f"{name}-{likelihood or 'failing'}")
    for name in sf.available("sampler")
    for likelihood, model in [*((one, AR1) for one in LIKELIHOODS), (None, FAILING)]
    if sf.create("sampler", name).uses_likelihood or likelihood == "kalman"
]


@pytest.mark.parametrize(
    ("executor", "stored"),
    [*itertools.product(["threads", "processes"], [False, True]), ("serial", True)],
    indirect=["executor"],
)
@pytest.mark.parametrize(("name", "likelihood", "model"), POSTERIORS)
def test_a_posterior(name, likelihood, model, executor, stored, tmp_path, monkeypatch):
    expected = serial_sample(name, likelihood, model)
    assert ("could not be had" in expected[1]) == (model is FAILING)
    options = {"executor": executor, "checkpoint": tmp_path / "chains.json" if stored else None}
    if stored:  # a step of each chain, then Ctrl-C
        with monkeypatch.context() as patch:
            patch.setattr(chains, "CHUNK_SECONDS", -1.0)
            patch.setattr(chains, "_advance_all", then_interrupt(chains._advance_all))
            assert "interrupted" in sample(name, likelihood, model, **options)[1]
    np.testing.assert_equal(sample(name, likelihood, model, **options), expected)


def fit(route, executor=None):
    options = {"n_particles": 40, "max_particles": 40, "tolerance": 1.0, "max_iterations": 30}
    return sf.fit(AR1, PANEL, fixed="phi", seed=0, executor=executor, **options | dict(route))


def numbers(result):
    steps = [(row.stage, row.log_likelihood, row.parameters) for row in result.trace]
    ends = [row.parameters for row in result.starts]
    return result.method, result.message, result.to_frame().to_dict(), steps, ends


serial_fit = functools.cache(fit)
ROUTES = [
    *({"likelihood": one, "method": method} for one in LIKELIHOODS for method in METHODS),
    {"filter": "bootstrap", "smoother": "paris"},
    {"likelihood": "kalman", "method": "if2", "starts": 3},
]


def route_id(route):
    return "-".join(str(value) for _, value in route)


@pytest.mark.parametrize("executor", ["threads", "processes"], indirect=True)
@pytest.mark.parametrize("route", [tuple(route.items()) for route in ROUTES], ids=route_id)
def test_a_fit(route, executor):
    np.testing.assert_equal(numbers(fit(route, executor)), numbers(serial_fit(route)))


def profile(route, executor=None):
    found = serial_fit(route).profile("sigma_v", [0.5, 1.5], seed=0, executor=executor)
    assert len(found.values) == 3
    return found.to_frame().to_dict(), found.doubts


serial_profile = functools.cache(profile)
PROFILED = [*((("likelihood", one),) for one in LIKELIHOODS), (("method", "if2"),)]


@pytest.mark.parametrize("executor", ["threads", "processes"], indirect=True)
@pytest.mark.parametrize("route", PROFILED, ids=route_id)
def test_a_profile(route, executor):
    np.testing.assert_equal(profile(route, executor), serial_profile(route))
