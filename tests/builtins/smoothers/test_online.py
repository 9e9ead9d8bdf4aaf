import numpy as np
import pytest

import smoothing_framework as sf
from support import AR1, ONLINE, PLANE, BareA, assert_agrees, cross, runs, smoother, variant

Y = sf.simulate(AR1, 60, seed=0)[1]
Y[[0, 20, 21, 59]] = np.nan
PRODUCT = sf.ProductFunctional([(lambda t, x: x, lambda t, x: x)])


@pytest.mark.parametrize(
    ("model", "y"), [(AR1, Y), (BareA(), Y[:9]), (PLANE, sf.simulate(PLANE, 5, seed=0)[1])]
)
def test_forward_ffbs_is_batch_ffbs(model, y):
    functionals = {
        "states": sf.AdditiveFunctional(lambda t, x: x),
        "cross": cross(1),
        "product": PRODUCT,
    }
    batch, online = (
        sf.smooth(model, y, functionals, smoother=name, n_particles=400, seed=0)
        for name in ("ffbs", "forward-ffbs")
    )
    for key in functionals:
        np.testing.assert_allclose(online.estimate[key], batch.estimate[key], rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("name", ONLINE)
def test_a_longer_series_with_gaps(name):
    lag = 1 if name == "forward-ffbs" else 4
    functionals = {
        "states": sf.AdditiveFunctional(lambda t, x: x),
        "cross": PRODUCT if lag == 1 else cross(lag),
    }
    results, exact = runs(AR1, Y, functionals, smoother=ONLINE[name]), sf.exact.kalman(AR1, Y)
    expected = [exact.smoothed.mean.sum(), exact.cross_moment(lag)]
    assert_agrees([list(r.estimate.values()) for r in results], expected, precision=0.8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paris", "adasmooth", "forward-ffbs"])
def test_backward_steps_tame_the_variance(name):
    y = sf.simulate(AR1, 300, seed=0)[1]
    tamed, traced = (
        np.var([r.estimate for r in runs(AR1, y, smoother=m, n_particles=200)])
        for m in (name, "path-space")
    )
    assert tamed < traced / 4


@pytest.mark.parametrize(("threshold", "fewest", "most"), [(0, 0, 0), (0.2, 1, 12), (1, 15, 40)])
def test_adasmooth_draws_only_when_the_ancestry_has_thinned(threshold, fewest, most):
    times = set()
    model = variant(
        log_transition=lambda self, t, *x: times.add(t) or BareA.log_transition(self, t, *x)
    )
    sf.smooth(model, Y, smoother=smoother("adasmooth", threshold=threshold), seed=0)
    assert fewest <= len(times) <= most


@pytest.mark.parametrize("lag", [0, 2])
def test_fixed_lag_conditions_on_lag_more_observations(lag):
    y = Y[1:8]
    exact = [sf.exact.kalman(AR1, y[: t + lag + 1]).smoothed.mean[t] for t in range(7)]
    results = runs(AR1, y, smoother=smoother("fixed-lag", lag=lag))
    assert_agrees([r.smoothed.mean for r in results], exact, precision=0.02)
    assert results[0].estimate == pytest.approx(results[0].smoothed.mean.sum())
    stream = sf.Stream(AR1, smoother=smoother("fixed-lag", lag=lag), seed=0)
    emitted = [stream.update(value) for value in y]
    assert emitted[:lag] == [None] * lag
    assert [(law.t, law.mean) for law in emitted[lag:]] == list(
        enumerate(results[0].smoothed.mean[: 7 - lag])
    )


def test_one_backward_draw_is_refused():
    with pytest.raises(sf.InputError, match="n_draws must be at least 2"):
        smoother("paris", n_draws=1)
