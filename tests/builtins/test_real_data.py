import numpy as np
import pytest
from arch.data import sp500

import smoothing_framework as sf
from smoothing_builtins.models import StochasticVolatility
from support import NILE, assert_agrees, cross, runs

MODEL = StochasticVolatility(phi=0.98, sigma=0.18, beta=0.9)
FUNCTIONALS = {"states": sf.AdditiveFunctional(lambda t, x: x), "cross": cross(1)}


@pytest.fixture(scope="module")
def returns():
    return 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()


@pytest.mark.slow
def test_nile():
    results = runs(NILE, sf.datasets.nile(), n_particles=5000)
    assert_agrees([r.log_likelihood for r in results], -639.3007, precision=0.05)
    assert_agrees([r.estimate for r in results], 91918.79, precision=20)
    levels = [r.smoothed.mean[[0, 27, 28, 99]] for r in results]
    assert_agrees(levels, [1107.34, 999.58, 950.93, 798.37], precision=2)


@pytest.mark.slow
def test_sp500_by_quadrature(returns):
    exact = sf.exact.quadrature(MODEL, returns, bounds=(-6, 7), n_points=100)
    assert exact.log_likelihood == pytest.approx(-6870.695, abs=5e-4)
    assert exact.expectation(FUNCTIONALS) == pytest.approx(
        {"states": -29.97, "cross": 4945.35}, abs=5e-3
    )
    assert exact.smoothed.mean.max() == pytest.approx(3.427, abs=5e-4)
    assert str(returns.index[exact.smoothed.mean.argmax()].date()) == "2008-10-13"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_sp500_by_default(returns, seed):
    result = sf.smooth(MODEL, returns, seed=seed)
    assert (result.method, result.reliable) == ("grid + forward-backward", True)
    assert result.log_likelihood == pytest.approx(-6870.695, abs=5e-4)
    assert result.estimate == pytest.approx(-29.97, abs=5e-3)


@pytest.mark.slow
def test_sp500_fit(returns):
    fit = sf.fit(StochasticVolatility(phi=0.5, sigma=1, beta=3), returns)
    assert fit.log_likelihood == pytest.approx(-6869.520, abs=1e-3)
    assert list(fit.parameters.values()) == pytest.approx([0.9839, 0.1808, 0.909], rel=1e-3)
    assert list(fit.standard_errors.values()) == pytest.approx([0.0034, 0.0141, 0.072], rel=0.015)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
def test_sp500_on_the_compiled_path(returns, monkeypatch):
    monkeypatch.delattr(sf.BackwardKernel, "_metropolis_step")  # the general kernel cannot run
    found = []
    for seed in range(10):
        options = {"filter": "bootstrap", "n_particles": 5000, "seed": seed}
        result = sf.smooth(MODEL, returns, FUNCTIONALS, **options)
        peak = result.smoothed.mean[returns.index.get_loc("2008-10-13")]
        found.append([result.log_likelihood, *result.estimate.values(), peak])
    assert_agrees(found, [-6870.695, -29.97, 4945.35, 3.427], precision=[0.5, 3, 6, 0.03])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
def test_widening_takes_the_noise_out_of_a_crash(returns):
    y = returns["2006-10":"2007-03"]  # a calm, and then the fall of 27 February
    exact = sf.exact.quadrature(MODEL, y, bounds=(-6, 7), n_points=150)
    plain, wide = (
        np.array([[r.log_likelihood, r.estimate] for r in runs(MODEL, y, filter=filter)])
        for filter in (sf.create("filter", "sqmc", widen=widen) for widen in (0, 0.65))
    )
    assert_agrees(wide, [exact.log_likelihood, exact.smoothed.mean.sum()], precision=[0.03, 0.5])
    assert np.all(wide.var(axis=0) < plain.var(axis=0) / 4)
