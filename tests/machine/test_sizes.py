"""A size that no machine could serve is refused at once."""

import attrs
import numpy as np
import pytest
from scipy import stats

import smoothing_framework as sf
from smoothing_builtins.models import NoisyAR1
from support import AR1, PLANE, VOLATILITY, Y_PLANE

Y = sf.simulate(AR1, 30, seed=0)[1]
GRID = {"horizons": range(20), "n_particles": [100]}


@attrs.frozen(kw_only=True)
class Wide(NoisyAR1):
    effects: np.ndarray = sf.parameter()


def wide(size):
    return Wide(phi=0.5, sigma_u=1.0, sigma_v=1.0, effects=np.zeros(size - 3))


def posterior(model):
    laws = dict.fromkeys(["phi", "sigma_u", "sigma_v", "effects"], stats.norm())
    return sf.sample_posterior(model, Y, priors=laws, n_draws=20, n_chains=1)


CALLS = {
    "10000000000 particles": [
        lambda: sf.fit(VOLATILITY, Y, n_particles=10**10),
        lambda: sf.fit(VOLATILITY, Y, n_particles=10**10, method="em"),
        lambda: sf.fit(VOLATILITY, Y, n_particles=10**10, method="if2"),
        lambda: sf.score(VOLATILITY, Y, n_particles=10**10, likelihood="particle"),
        lambda: sf.log_likelihood(VOLATILITY, Y, n_particles=10**10, likelihood="guided"),
    ],
    "parents of 500000 particles": [
        lambda: sf.log_likelihood(VOLATILITY, Y, n_particles=500_000, likelihood="guided"),
    ],
    "1000000000 replicates": [
        lambda: sf.smooth(AR1, Y, replicates=10**9),
        lambda: sf.score(AR1, Y, replicates=10**9),
        lambda: sf.log_likelihood(AR1, Y, replicates=10**9),
        lambda: sf.run_study(AR1, Y, **GRID, replicates=10**9),
    ],
    "400000 replicates": [
        lambda: sf.smooth_many(AR1, [Y] * 40, replicates=10_000),
        lambda: sf.score(AR1, [Y] * 40, replicates=10_000),
        lambda: sf.log_likelihood(AR1, [Y] * 40, replicates=10_000),
        lambda: sf.run_study(AR1, Y, **GRID, replicates=10_000),
    ],
    "45000 parameters.*fixed=, starting with effects": [
        lambda: sf.fit(wide(45_000), Y),
        lambda: sf.score(wide(45_000), Y),
    ],
    "2000 parameters needs": [lambda: sf.fit(wide(2000), Y), lambda: posterior(wide(2000))],
    "starts=1000000000": [lambda: sf.fit(AR1, Y, method="if2", starts=10**9)],
    "1000000000 steps": [
        lambda: sf.smooth(PLANE, Y_PLANE).forecast(10**9),
        lambda: sf.smooth(AR1, Y, seed=0).forecast(10**9),
    ],
    "1000000000 observations": [lambda: sf.simulate(AR1, 10**9)],
    "got 1000000000": [lambda: sf.fit(AR1, Y).profile("phi", range(10**9))],
}


@pytest.mark.parametrize(("said", "k"), [(s, k) for s in CALLS for k in range(len(CALLS[s]))])
def test_the_refusal_names_the_size(said, k, monkeypatch):
    monkeypatch.setenv("SMOOTHING_MAX_MEMORY", "1e8")
    with pytest.raises(sf.LimitError, match=said):
        CALLS[said][k]()
