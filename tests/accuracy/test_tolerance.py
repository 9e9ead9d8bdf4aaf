import numpy as np
import pytest

import smoothing_framework as sf
from support import AR1, PLANE, Y_A, Y_PLANE, cross

Y = sf.simulate(AR1, 25, seed=0)[1]
pytestmark = pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("filter", "smoother", "tolerance"),
    [("bootstrap", "ffbsi", 0.25), ("bootstrap", "path-space", 0.4), ("sqmc", "ffbs", 0.03)],
)
def test_the_tolerance_is_met_without_waste(filter, smoother, tolerance):
    options = {"tolerance": tolerance, "filter": filter, "smoother": smoother}
    estimates = [
        sf.smooth_to_tolerance(AR1, Y, cross(0), seed=seed, **options).estimate
        for seed in range(40)
    ]
    errors = np.array(estimates) - sf.exact.kalman(AR1, Y).cross_moment(0)
    assert 0.4 < np.sqrt(np.mean(errors**2)) / tolerance < 1.1


def test_a_plan_follows_the_law_and_each_entrys_tolerance():
    functionals = {"a": cross(1), "b": sf.AdditiveFunctional(lambda t, x: x)}
    loose, tight = (
        sf.plan_for_tolerance(
            PLANE, Y_PLANE, functionals, tolerance={"a": np.inf, "b": [1.0, size]}, seed=0
        )
        for size in (0.01, 0.001)
    )
    assert 70 < tight.n_particles * tight.replicates / (loose.n_particles * loose.replicates) < 140
    assert np.hypot(tight.standard_error["b"][1], tight.bias["b"][1]) < 0.001
    assert loose.run(seed=0).n_particles == loose.n_particles


def test_a_plan_keeps_within_the_smoothers_own_limit():
    limited = sf.create("smoother", "ffbs", max_cost=5e4)
    free, held = (
        sf.plan_for_tolerance(AR1, Y_A, tolerance=0.02, smoother=s, seed=0)
        for s in ("ffbs", limited)
    )
    assert held.run(seed=0).n_particles < free.n_particles
    with pytest.raises(sf.LimitError, match="max_cost"):  # only more particles would lower the bias
        sf.plan_for_tolerance(AR1, Y_A, tolerance=0.002, smoother=limited, seed=0)


@pytest.mark.usefixtures("no_kalman")
def test_a_hopeless_tolerance_is_refused_early_with_its_cost():
    starts = []
    h = sf.AdditiveFunctional(lambda t, x: starts.append(t == 0) or x)
    with pytest.raises(sf.LimitError, match=r"replicates of .* s of one core.*budget is 600 s"):
        sf.smooth_to_tolerance(AR1, Y, h, tolerance=1e-7, seed=0)
    assert sum(starts) == 9


def test_a_constant_needs_the_least_work():
    result = sf.smooth_to_tolerance(
        AR1, Y_A, sf.AdditiveFunctional(lambda t, x: 0 * x), tolerance=1e-9, seed=0
    )
    assert (result.estimate, result.n_particles, result.interval()) == (0, 16, (0, 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 0}, "positive"),
        ({"tolerance": np.nan}, "positive"),
        ({"tolerance": "a"}, "tolerance"),
        ({"tolerance": [1, 2]}, "does not fit"),
        ({"tolerance": {"a": 1}}, "keys"),
        ({"budget": -1}, "budget"),
        ({"budget": 1e-9}, "budget is 1e-09"),
        ({"smoother": "fixed-lag"}, "no number of particles"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sf.SmoothingError, match=message):
        sf.smooth_to_tolerance(AR1, Y_A, **{"tolerance": 0.1} | options)
