"""FFBSi takes many Metropolis steps in one call where the transition is Gaussian."""

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from smoothing_builtins.smoothers import FFBSi
from smoothing_framework.engine.backward import paths
from support import AR1, MODEL_A, PLANE

pytestmark = pytest.mark.slow
CHANGING = attrs.evolve(MODEL_A, transition_noise=np.linspace(0.2, 2, 30).reshape(-1, 1, 1))


class OneStepAtATime(FFBSi):
    def draw(self, *arguments):
        return super().draw(*arguments)


@pytest.mark.parametrize("model", [AR1, CHANGING, PLANE], ids=["scalar", "changing", "vector"])
@pytest.mark.parametrize("options", [{}, {"n_steps": 3, "n_paths": 77}])
def test_it_draws_what_single_steps_draw(model, options, monkeypatch):
    monkeypatch.setattr(paths, "_BLOCK_SIZE", 2100)
    y = sf.simulate(model, 30, seed=0)[1]
    whole, single = (
        sf.smooth(model, y, filter="bootstrap", smoother=cls(**options), n_particles=300, seed=1)
        for cls in (FFBSi, OneStepAtATime)
    )
    np.testing.assert_array_equal(whole.paths, single.paths)
    np.testing.assert_allclose(whole.estimate, whole.paths.mean(axis=1).sum(axis=0))
