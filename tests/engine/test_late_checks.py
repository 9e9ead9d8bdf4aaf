"""A summary that is computed late checks itself then, and the result takes on what it finds."""

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from smoothing_builtins.filters import Bootstrap, Kalman
from smoothing_builtins.kalman.filter import FittedKalman
from smoothing_builtins.smoothers import FFBSi
from support import AR1, MODEL_A, PLANE, BareA, filter_, smoother, variant

Y = sf.simulate(AR1, 30, seed=0)[1]
READERS = {
    "filtered": lambda result: result.filtered.mean,
    "predicted": lambda result: result.predicted.mean,
    "terms": lambda result: result.log_likelihood_terms,
    "residuals": lambda result: result.residuals(),
    "table": lambda result: result.to_frame(),
}


class SecondPass(sf.ForwardFilter):
    """The bootstrap filter, with a pass of its own whose last set goes through `spoil`."""

    def __init__(self, spoil):
        self.spoil = spoil

    def initialize(self, *arguments):
        return Bootstrap().initialize(*arguments)

    def step(self, *arguments):
        return Bootstrap().step(*arguments)

    def filtering_sets(self, rng, model, n):
        now = self.initialize(rng, model, n, Y[0])
        for y in Y[1:]:
            yield now
            now = self.step(rng, model, now, y)
        yield self.spoil(now)


def one_particle(now):
    logs = np.where(np.arange(len(now.weights)) == now.weights.argmax(), 0.0, -50.0)
    return attrs.evolve(
        sf.ParticleSet.weigh(now.t, now.particles, logs, ancestors=None),
        log_evidence=now.log_evidence,
    )


FAULTS = {
    "last law": lambda now: attrs.evolve(now, particles=now.particles + 1),
    "last law, too narrow": lambda now: attrs.evolve(
        now, particles=(now.particles + 2 * (now.weights @ now.particles)) / 3
    ),
    "terms": lambda now: attrs.evolve(now, log_evidence=now.log_evidence + 10),
    "collapse": one_particle,
}


@pytest.mark.parametrize("replicates", [1, 2])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("summary", READERS)
def test_a_fault_is_reported_once_when_its_summary_is_read(summary, fault, replicates):
    result = sf.smooth(AR1, Y, filter=SecondPass(FAULTS[fault]), replicates=replicates, seed=0)
    _ = result.smoothed.mean, result.forecast(), result.paths
    assert result.reliable
    with pytest.warns(sf.DegeneracyWarning) as caught:
        READERS[summary](result)
    assert [one.filename for one in caught] == [__file__]
    assert not result.reliable
    assert result.doubts[fault.partition(",")[0]] in str(caught[0].message)
    assert result.filtered.mean.shape == (30,)
    assert result.log_likelihood_terms.sum() == pytest.approx(result.log_likelihood)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "options",
    [
        {"filter": SecondPass(lambda now: now)},
        {"filter": SecondPass(lambda now: now), "n_particles": 20},
        {"smoother": smoother("ffbsi", n_paths=3)},
        {"filter": "grid", "smoother": "ffbs"},
        {"filter": "guided"},
    ],
)
def test_a_sound_result_stays_quiet(options, seed):
    result = sf.smooth(AR1, Y, seed=seed, **options)
    _ = result.filtered, result.forecast()
    assert result.reliable


def test_an_exact_filter_is_checked_too():
    class Off(FittedKalman):
        def solve_series(self, rng, model):
            found = super().solve_series(rng, model)
            return attrs.evolve(found, filtered=found.predicted)

    wrong = variant(
        Kalman, for_series=lambda self, *a: Off("off", Kalman.for_series(self, *a).series)
    )
    result = sf.smooth(PLANE, [[1.0, 0.2], [3.0, 1.1]], filter=wrong)
    assert result.reliable
    with pytest.warns(sf.DegeneracyWarning, match="filtered law must be the smoothed one"):
        _ = result.filtered


def test_terms_need_more_particles_than_laws():
    class Thin(SecondPass):
        def filtering_sets(self, *arguments):
            return (attrs.evolve(now, ess=200) for now in super().filtering_sets(*arguments))

    result = sf.smooth(AR1, Y, filter=Thin(lambda now: now), seed=0)
    assert result.filtered.mean.shape == (30,)
    assert result.reliable
    with pytest.warns(sf.DegeneracyWarning, match="terms are noisy"):
        _ = result.log_likelihood_terms
    assert not result.reliable


def test_one_smoothed_law_on_one_particle():
    def smooth(self, rng, forward):
        found = FFBSi.smooth(self, rng, forward)
        return attrs.evolve(found, ess=np.where(np.arange(len(forward)) == 70, 1.0, found.ess))

    with pytest.warns(sf.DegeneracyWarning, match="on 1 at t=70"):
        result = sf.smooth(AR1, np.tile(Y, 5), smoother=variant(FFBSi, smooth=smooth), seed=0)
    assert not result.reliable


def test_a_forecast_from_a_thin_last_law():
    y = [0.0, 0.1, -0.2, 6.5]
    result = sf.run_filter(BareA(), y, seed=0)
    assert result.reliable
    assert 2 < result.ess[-1] < 25
    with pytest.warns(sf.DegeneracyWarning, match="forecast starts from"):
        result.forecast()
    assert not result.reliable
    assert sf.run_filter(
        MODEL_A, y, filter=filter_("auxiliary", proposal="optimal"), seed=0
    ).forecast()


def test_a_result_that_has_warned_does_not_warn_again():
    with pytest.warns(sf.DegeneracyWarning):
        result = sf.run_filter(BareA(), [0.0, 30.0], seed=0)
    result.forecast()
    assert {"collapse", "forecast"} <= set(result.doubts)
