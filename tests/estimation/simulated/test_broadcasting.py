"""Each particle gets its own parameters only where that gives what plain calls give."""

import functools

import attrs
import numpy as np
import pytest
from scipy import stats

import smoothing_framework as sf
from smoothing_builtins.models import SIR
from smoothing_framework.estimation.optimizers.swarm import Swarm
from smoothing_framework.parameters.broadcasting import examine
from smoothing_framework.parameters.coordinates import Parameters
from support import AR1, HMM, assert_follows

ROWS = [[1.0, None, 0.0, 2.0, 1.0, 3.0]]


@attrs.frozen(kw_only=True, slots=False)
class Pair(sf.StateSpaceModel):
    rate: float = sf.parameter(lower=0, upper=1, default=0.4)
    sizes: np.ndarray = sf.parameter(lower=0, default=(2.0, 3.0))
    first: float = sf.parameter(lower=0, default=20.0)

    def __attrs_post_init__(self):
        vars(self)["twice"] = 2 * self.rate

    @functools.cached_property
    def half(self):
        return self.rate / 2

    def sample_initial(self, rng, n):
        return np.column_stack([rng.poisson(self.first, n), rng.poisson(9, n)])

    def log_observation(self, t, x, y):
        return -((x[:, 0] - y) ** 2.0)


def branching(self, rng, t, x):
    return x + (1 if self.rate > 0.4 else 2)


MOVES = {
    "columns": (lambda s, rng, t, x: s.rate * x + s.sizes * rng.random(x.shape), True),
    "entries": (
        lambda s, rng, t, x: np.c_[s.rate * x[:, 0], rng.normal(x[:, 1], s.sizes[1])],
        True,
    ),
    "counts": (lambda s, rng, t, x: rng.binomial(x, s.rate) + rng.poisson(s.sizes, x.shape), True),
    "gamma": (lambda s, rng, t, x: rng.gamma(x * s.sizes + 1, scale=s.rate), True),
    "scipy": (lambda s, rng, t, x: stats.binom.rvs(x, s.rate, random_state=rng), True),
    "derived": (lambda s, rng, t, x: x * s.twice * s.half, True),
    "a mean": (lambda s, rng, t, x: x * np.mean(s.rate), False),
    "a sum": (lambda s, rng, t, x: x + s.sizes.sum(), False),
    "the first": (lambda s, rng, t, x: x * np.ravel(s.rate)[0], False),
    "at one time": (lambda s, rng, t, x: x * (np.max(s.rate) if t == 4 else s.rate), False),
    "a branch": (branching, False),
}


@pytest.mark.parametrize(("move", "broadcasts"), MOVES.values(), ids=MOVES)
def test_a_transition(move, broadcasts):
    found = examine(Parameters(type("Mine", (Pair,), {"sample_transition": move})()), ROWS)
    assert found.needs_groups != broadcasts
    assert found.initial_only[-1]


def test_the_built_in_epidemic_broadcasts():
    found = examine(Parameters(SIR(population=1000, beta=2, gamma=1)), ROWS)
    assert None not in found.placements.values()
    assert found.initial_only.tolist() == [False] * 4 + [True]


@pytest.mark.parametrize("model", [AR1, HMM], ids=["compiled", "structured"])
def test_others_go_in_groups(model):
    found = examine(Parameters(model), ROWS)
    assert found.needs_groups
    assert not found.initial_only[-1]


def test_groups_are_resampled_by_the_weights_and_keep_their_own_states():
    parameters, rng = Parameters(AR1), np.random.default_rng(0)
    swarm, picks = Swarm(parameters, examine(parameters, ROWS), parameters.start, 96), []
    weights = rng.dirichlet(np.ones(96)) * (np.arange(96) % 5 > 0)
    for _ in range(5000):
        swarm.x, swarm.u = np.arange(96), np.arange(32.0)[:, None]
        swarm.resample(rng, weights / weights.sum())
        assert (swarm.x // 3 == swarm.u.repeat(3)).all()
        picks.append(rng.choice(swarm.x))
    assert_follows(picks, weights / weights.sum())
