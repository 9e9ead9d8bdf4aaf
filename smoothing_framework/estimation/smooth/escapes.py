"""Ways on from a point that has no slope and is no maximum."""

import numpy as np

from smoothing_framework.estimation.smooth import bounds
from smoothing_framework.estimation.smooth.information import Information
from smoothing_framework.estimation.smooth.objective import Objective, Site
from smoothing_framework.numerics.arrays import Array

BETTER = 1e-3, 1.0  # the gain that makes another maximum the better one: without noise, and with
FLATTEST = 1e-7  # of `Information.weakest`
ENDLESS = 10.0  # a standard error on a log scale that means a ridge to a bound


def higher(objective: Objective, site: Site, found: Information, free: Array) -> Site | None:
    """A higher point along the direction of least curvature, if this is a saddle or a ridge."""
    (size, direction), (step, ridge) = found.weakest(), np.zeros((2, len(free)))
    step[free], ridge[free] = direction * found.scales, direction * found.scales * found.units
    longest = np.abs(ridge * objective.parameters.logarithmic).max()
    on_saddle, on_ridge = size <= -FLATTEST, longest**2 > ENDLESS**2 * max(size, 0.0)
    if not (on_saddle or on_ridge):
        return None
    base = objective.site(site.u, site)
    for share in (1.0, -1.0, 0.2, -0.2, 5.0, -5.0) if on_saddle else ():
        ahead = objective.trial(site.u + objective.limited(share * step), base)
        if ahead and ahead.level > base.level + BETTER[bool(site.n_particles)] / 10:
            return ahead
    top = bounds.along(objective, base, np.array([ridge, -ridge]) / longest) if on_ridge else base
    return None if top is base else top
