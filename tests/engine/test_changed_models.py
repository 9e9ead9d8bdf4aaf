"""After a model changes, a summary is that of the run, or an error."""

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from support import log_normal

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning"),
]
Y, NOTHING = [1.0, -0.5, 2.0, np.nan, np.nan], [np.nan] * 3


class Loose(sf.GaussianTransitionModel):
    """Its values are held where no copy of the model would take them along."""

    def __init__(self):
        values = {"start": 0.0, "phi": 0.9, "noise": 1.0, "sd": 1.0, "last": 0.0}
        self.get, self.set, self.calls = values.get, values.__setitem__, 0

    def initial_moments(self):
        return self.get("start"), 1.0

    def transition_mean(self, t, x_prev):
        self.calls += 1
        return self.get("phi") * x_prev + self.get("last") * (t == 4)

    def transition_cov(self, t):
        return self.get("noise")

    def log_observation(self, t, x, y):
        return log_normal((y - x) / self.get("sd")) - np.log(self.get("sd"))


SQUARES = sf.AdditiveFunctional(lambda t, x: x**2)
SUMMARIES = [
    lambda r: r.smoothed.mean,
    lambda r: r.smoothed.quantile(0.3),
    lambda r: r.filtered.variance,
    lambda r: r.filtered.quantile(0.3),
    lambda r: r.predicted.mean,
    lambda r: r.predicted.quantile(0.3),
    lambda r: r.paths,
]
METHODS = {
    "ffbsi": {"smoother": "ffbsi"},
    "path-space": {"smoother": "path-space"},
    "grid": {"filter": "grid"},
    "guided": {"filter": "guided"},
}


def assert_same_or_refused(make, name):
    model = Loose()
    changed, kept = make(model), make(Loose())
    model.set(name, 0.5)
    for summary in SUMMARIES:
        try:
            found = summary(changed)
        except sf.ComponentError as error:
            found = str(error)
        if isinstance(found, str):
            assert "changed after the run" in found
        else:
            np.testing.assert_array_equal(found, summary(kept))


@pytest.mark.parametrize("name", ["start", "phi", "noise", "sd", "last"])
@pytest.mark.parametrize("replicates", [1, 2])
@pytest.mark.parametrize("method", METHODS)
def test_every_summary(method, replicates, name):
    options = {"n_particles": 100, "replicates": replicates, "seed": 0, **METHODS[method]}
    assert_same_or_refused(lambda model: sf.smooth(model, Y, SQUARES, **options), name)


@pytest.mark.parametrize("name", ["start", "noise"])
@pytest.mark.parametrize("method", METHODS)
def test_many_series_with_nothing_observed(method, name):
    options = {"n_particles": 100, "seed": 0, **METHODS[method]}
    assert_same_or_refused(lambda model: sf.smooth_many(model, [NOTHING], **options)[0], name)


@pytest.mark.parametrize("method", METHODS)
def test_a_counter_and_a_changed_functional_are_no_change(method):
    limit = [0.0]
    over = sf.AdditiveFunctional(lambda t, x: x > limit[0])
    one, other = (
        sf.smooth(Loose(), Y, over, replicates=2, seed=0, **METHODS[method]) for _ in "ab"
    )
    wanted = [summary(other) for summary in SUMMARIES]
    limit[0] = 1.0
    np.testing.assert_equal([summary(one) for summary in SUMMARIES], wanted)


def test_a_model_with_its_own_generator_still_has_summaries():
    class Wayward(Loose):
        own = np.random.default_rng(0)

        def sample_initial(self, rng, n):
            return self.own.standard_normal(n)

    for replicates in 1, 2:
        result = sf.smooth(Wayward(), Y, replicates=replicates, seed=0)
        assert result.predicted.mean[1] == pytest.approx(0.45, abs=0.2)  # 5 standard errors


def test_a_reference_and_a_plan():
    model = Loose()
    exact = sf.exact.quadrature(model, Y)
    plan = sf.plan_for_tolerance(model, Y, tolerance=1.0, filter="guided", seed=0)
    model.set("noise", 0.5)
    for later in (
        lambda: exact.expectation(sf.AdditiveFunctional(lambda t, a, b: a * b, 1)),
        plan.run,
    ):
        with pytest.raises(sf.ComponentError, match="changed after the run"):
            later()


def test_a_fit_keeps_the_values_that_it_held_fixed():
    @attrs.define(kw_only=True)
    class Level(sf.LinearGaussianModel):
        step: float = 1.0
        sd: float = sf.parameter(lower=0, default=1.0)

        def initial_moments(self):
            return 0.0, 1.0

        def linear_transition(self, t):
            return 1.0

        def transition_cov(self, t):
            return self.step

        def linear_observation(self, t):
            return 1.0, self.sd**2

    start = Level()
    fit = sf.fit(start, [3, -2, 4, -3, 2])
    start.step = 9.0
    assert fit.model.step == 1.0
