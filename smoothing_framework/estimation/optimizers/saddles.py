"""Ways on from a point where the information shows no maximum."""

import numpy as np

from smoothing_framework.estimation import bounds
from smoothing_framework.estimation.information import ENDLESS, FLATTEST, Information
from smoothing_framework.estimation.objective import Evaluation, Objective
from smoothing_framework.parameters.coordinates import magnitudes

BETTER = 1e-3, 1.0  # the gain that makes another maximum the better one: without noise, and with
_OFF_SADDLE = 1.0, -1.0, 0.2, -0.2, 5.0, -5.0  # the steps to try, in each coordinate's scale
_UP_SLOPE = 0.1, 0.03, 0.01  # and along the score, in each coordinate's magnitude


def off_saddle(objective: Objective, information: Information) -> Evaluation | None:
    """A higher point along the direction of least curvature, if this is a saddle or a ridge."""
    point, (size, direction) = information.point, information.weakest()
    step, ridge = np.zeros((2, len(point.u)))
    step[point.free], ridge[point.free] = direction, direction * information.units
    longest = np.abs(ridge * objective.parameters.logarithmic).max()
    on_saddle, on_ridge = size <= -FLATTEST, longest**2 > ENDLESS**2 * max(size, 0.0)
    if not (on_saddle or on_ridge):
        return None
    base = objective.at(point.u, point)
    for share in _OFF_SADDLE if on_saddle else ():
        ahead = objective.trial(point.u + objective.limited(share * step * point.scales), base)
        if ahead.log_likelihood > base.log_likelihood + BETTER[point.n_particles > 0] / 10:
            return ahead
    if not on_ridge:
        return None
    top = bounds.best_along(objective, base, np.array([ridge, -ridge]) / longest)
    return None if top is base else top


def up_slope(objective: Objective, information: Information) -> Evaluation | None:
    """A clearly higher point, if no maximum shows because the climb stopped far from one.

    That happens where the terms' scores are huge and cancel, as a guide's do if a model explodes.
    """
    if information.weakest()[0] > FLATTEST:
        return None
    point = information.point
    sizes = magnitudes(point.u, objective.parameters.logarithmic)
    step = sizes**2 * point.score / (np.linalg.norm(sizes * point.score) + 1e-300)
    tried = (objective.trial(point.u + share * step, point) for share in _UP_SLOPE)
    least = point.log_likelihood + BETTER[1]
    return next((one for one in tried if one.log_likelihood > least), None)
