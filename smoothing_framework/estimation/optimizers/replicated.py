"""The last Newton step on a noisy likelihood: scores are replicated until their error is small."""

import math

import attrs
import numpy as np

from smoothing_framework.estimation.information import last_step
from smoothing_framework.estimation.objective import Evaluation, Objective, Stop, pooled
from smoothing_framework.estimation.optimizers.base import length
from smoothing_framework.numerics.arrays import Array

_REPLICATES = 4
_MANY, _TOO_MANY = 12, 32  # replicates needed: from which N is raised, and at max_particles
_MOST_GROWTH = 8  # of N, at once
_SHORT, _SHORT_IN_LOGS = 0.5, 0.15  # a step that a quadratic describes; near a bound, logs count


@attrs.define
class ReplicatedNewton:
    """`points` have n particles each, and are kept for as long as they are near.

    A `rough` metric may be off by a factor of two, so a step is no surer than it is long.
    """

    objective: Objective
    max_particles: int
    tolerance: float
    rough: bool = False
    n: int = 0
    score_error: float = math.inf
    """By how many standard errors one replicate's noise moves the step, with one particle."""
    points: list[Evaluation] = attrs.Factory(list)

    def step(self, start: Evaluation, metric: Array, fewest: int) -> Evaluation:
        """Where the step ends. That has no `noise` if the step was too long to trust."""
        objective, covariance, u = self.objective, np.linalg.inv(metric), start.u
        if not (wanted := len(self.points)):
            self.n, wanted = min(max(self.n, fewest), self.max_particles), _REPLICATES
        while True:
            places = [(u, objective.new_seed()) for _ in range(wanted - len(self.points))]
            points = self.points = self.points + objective.scored(places, self.n, start)
            targets = np.array([point.u + covariance @ point.score for point in points])
            noise = np.atleast_2d(np.cov(targets.T)) / len(points)
            error = math.sqrt((noise.diagonal() / covariance.diagonal()).max())
            self.score_error = error * math.sqrt(len(points) * self.n)
            centre = np.mean([point.u for point in points], axis=0)
            value, value_error = pooled([point.log_likelihood for point in points])
            here = Evaluation(centre, value, n_particles=self.n, active=start.active)
            objective.note("refine", here)
            step = targets.mean(axis=0) - centre
            u = centre + objective.limited(step)
            needed = len(points) * (error / self.tolerance) ** 2
            # The information was measured where the step began, which noise may have misplaced.
            distance, scatter = length(step, metric), 2 * error * math.sqrt(len(u))
            longest = (
                _SHORT
                if self.rough
                else min(last_step(objective, covariance) + 4 * scatter, _SHORT)
            )
            if needed > _MANY and self.n < self.max_particles:
                factor = min(math.ceil(needed / _REPLICATES), _MOST_GROWTH)
                self.n = min(self.n * factor, self.max_particles)
                self.points, wanted = [], _REPLICATES
            elif needed > _TOO_MANY:
                raise Stop(
                    f"its Monte Carlo error is {error:.2g} standard errors at "
                    f"max_particles={self.n}"
                )
            elif distance > longest or (objective.limited(step, _SHORT_IN_LOGS) != step).any():
                self.points = []
                return here._replace(u=u)
            elif error > self.tolerance:
                wanted += 2
            elif self.rough and distance > self.tolerance + scatter:
                self.points = []
            else:
                noise = noise + self.rough * np.outer(step, step)
                value += float(np.mean([length(u - point.u, metric) ** 2 / 2 for point in points]))
                return Evaluation(u, value, covariance, noise, value_error, self.n, start.active)
