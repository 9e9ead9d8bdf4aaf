"""The cost limit of the smoothers that sum over the backward kernel exactly."""

import math
from typing import ClassVar

import attrs

import smoothing_framework as sf

_COMPILED_PAIR = 0.1  # the cost of one entry of the Gaussian kernel, in evaluations of h
_EVALUATIONS_A_PARTICLE = 4  # of h, that count as one unit of `work`


@attrs.frozen(kw_only=True)
class BackwardSumming(sf.BackwardSmoother):
    """Refuses a job of more than `max_cost` evaluations of h or of `log_transition`.

    A term of lag r takes N^(r + 1) of them. A step of the kernel, which also serves a
    `ProductFunctional`, takes N^2, or O(N) by a Gauss sum; `summation="dense"` rules that out.
    """

    variance_rates: ClassVar[tuple[float, float]] = (1.0, 2.0)  # it adds no noise of its own

    max_cost: float = sf.constant(lower=1, default=2e10, array=False)
    summation: str = sf.choice("auto", "dense", default="auto")

    def kernel(self, model: sf.StateSpaceModel, previous: sf.ParticleSet) -> sf.BackwardKernel:
        """The kernel back to `previous`."""
        return sf.backward_kernel(model, previous, dense=self.summation == "dense")

    def work(self, problem: sf.Problem) -> float:
        each_step = self._cost(problem) / (problem.n_observations or 1)
        return super().work(problem) + each_step / _EVALUATIONS_A_PARTICLE

    def _cost(self, problem: sf.Problem) -> float:
        n, model = problem.n_particles, problem.model
        step = float(n**2)
        if sf.GaussianKernel.serves(model):
            quickest = sf.GaussianKernel.cost(model.initial_gaussian()[0].size, n, n)
            step = _COMPILED_PAIR * (quickest if self.summation == "auto" else step)
        cost = ((problem.n_observations or 2) - 1) * step
        for functional in problem.functionals:
            digits = (functional.lag + 1) * math.log10(max(n, 2))
            term = step if isinstance(functional, sf.Separable) else 10 ** min(digits, 99)
            cost += problem.n_terms(functional) * term
        return cost

    def check(self, problem: sf.Problem) -> None:
        problem.require_transition_density(self.label)
        n, cost = problem.n_particles, self._cost(problem)
        if cost > self.max_cost:
            size = f"about {cost:.0e}" if cost < 1e99 else "over 1e99"
            raise sf.LimitError(
                f"{self.label} at lag {problem.max_lag} with {n} particles needs {size} "
                f"evaluations (N^{max(problem.max_lag, 1) + 1} a step), and its max_cost is "
                f"{self.max_cost:.0e}. Use fewer particles, or raise max_cost."
            )
