"""The optimiser on a surface with no noise: an exact quadratic."""

import numpy as np
import pytest

from smoothing_framework.compat.estimation import Point, Surface
from smoothing_framework.estimation.optimizers.stochastic_newton import climb, refine
from smoothing_framework.parameters.coordinates import Parameters
from support import NILE


class Bowl(Surface):
    is_long = True
    information = 100.0

    def evaluate(self, points, n_particles, terms=None):
        offsets = [(u, u - self.parameters.start) for u, _ in points]
        return [Point(u, -self.information * z @ z / 2, -self.information * z) for u, z in offsets]


@pytest.fixture
def bowl():
    return Bowl(Parameters(NILE, ()), [], np.random.SeedSequence(0), None, 200, lambda: None)


@pytest.mark.parametrize("tie", [0.8, 0.9, 0.97, 0.995])
@pytest.mark.parametrize("away", [0.05, 0.1, 0.3])
def test_a_metric_that_is_too_flat_does_not_make_the_climb_zigzag(bowl, tie, away):
    top, metric = bowl.parameters.start, bowl.information * np.array([[1, -tie], [-tie, 1]])
    u, _ = climb(bowl, top + away * np.array([1.0, 0.6]), metric, 2)
    assert len(bowl.trace) <= 8
    assert np.linalg.norm(u - top) < 0.5 / np.sqrt(bowl.information)


def test_the_level_in_the_trace_is_right_when_the_differences_are_badly_spaced(bowl):
    u = bowl.parameters.start + 0.1
    refine(bowl, u, np.diag([100.0, 15.0]), 4, 8, 0.09)
    assert bowl.trace[0].log_likelihood == pytest.approx(-1.0)
