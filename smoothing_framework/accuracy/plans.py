"""A pilot fits the error's two terms, and a plan picks N and R from them."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from smoothing_framework.accuracy.errorbar import second_count
from smoothing_framework.accuracy.replicates import Outcome, ReplicatedResult, run_groups, stack
from smoothing_framework.engine.runner import Job
from smoothing_framework.errors import InputError, LimitError
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import seeds
from smoothing_framework.support.layout import Layout
from smoothing_framework.support.parallel import Executor
from smoothing_framework.support.seeds import Seed

FEWEST_PARTICLES = 16  # so that the pilot's smallest runs still have one
_DIVISORS = 1, 4, 16  # of the pilot's N: three sizes show how the variance and the bias fall
_PILOT_RUNS = 12  # at each size, for a variance that is right to about 40%
_FIRST_RUNS, _FAR_OVER = 3, 100  # a plan from so few runs ends the pilot, if so many budgets long
_PILOT_PARTICLES, _PILOT_WORK = 1024, 30_000  # at most, for one run, so that a pilot stays quick
_FEWEST_REPLICATES = 3  # for an error bar with two degrees of freedom
_AIM, _MOST_BIAS = 0.9, 0.7  # as shares of the tolerance; the rest is room for the fit's own error
_BIAS_RATE = 0.9  # a little under the limit of 1, which few particles do not reach
_MOST_HISTORY = 4e9  # bytes for one run; fixed, so that a seed gives one plan on any machine
_COUNTS = sorted({round(FEWEST_PARTICLES * 2 ** (k / 4)) for k in range(100)})  # 19% apart


@attrs.frozen(eq=False, repr=False)
class Pilot:
    """The fitted law of one run's error: variance (N0 / N)^rate, and bias (N0 / N)^0.9."""

    job: Job
    layout: Layout
    variance: Array
    rate: Array
    bias: Array
    """The root of the measured bias at N0 squared, plus its variance."""
    seconds: float
    state_bytes: int
    result: ReplicatedResult | None = None
    """Its runs with the most particles."""

    @classmethod
    def fit(cls, job: Job, groups: Sequence[Sequence[Outcome]], state_bytes: int) -> "Pilot":
        """From as many runs of the job with all, a quarter and a sixteenth of its particles."""
        values = np.array([stack(group) for group in groups])
        means, variances = values.mean(axis=1), values.var(axis=1, ddof=1)
        logs = np.log(variances + np.finfo(float).tiny)
        rates = job.problem.filter.variance_rates, job.smoother.variance_rates
        rate = np.clip((logs[2] - logs[0]) / math.log(_DIVISORS[2]), *np.min(rates, axis=0))
        shrink = np.array(_DIVISORS, float)[:, None]
        variance = (variances / shrink**rate).mean(axis=0)
        # Weighted least squares of the means on the shape of the bias.
        weights, shape = shrink**-rate, shrink**_BIAS_RATE
        centred = shape - (weights * shape).sum(axis=0) / weights.sum(axis=0)
        leverage = (weights * centred**2).sum(axis=0)
        slope = (weights * centred * (means - means[0])).sum(axis=0) / leverage
        bias = np.sqrt(slope**2 + variance / len(groups[0]) / leverage)
        seconds = min(one.seconds for one in groups[0])  # the first run may have compiled
        result = ReplicatedResult(job, groups[0], ())
        return cls(job, groups[0][0].layout, variance, rate, bias, seconds, state_bytes, result)

    def errors(self, n: int) -> tuple[Array, Array]:
        """The variance and the bias of one run with n particles."""
        shrink = self.job.problem.n_particles / n
        return self.variance * shrink**self.rate, self.bias * shrink**_BIAS_RATE

    def plan(self, tolerance: Any) -> "Plan":
        """The cheapest N and R for a tolerance: a number, or an array or dict like the estimate."""
        limits = _limits(self.layout, tolerance)
        options = []
        # A method that the library chose keeps the particles with which it proved reliable.
        fewest = self.job.problem.n_particles if self.job.path_smoother else 0
        for n in (count for count in _COUNTS if count >= fewest):
            variance, bias = self.errors(n)
            if (bias <= _MOST_BIAS * limits).all() or n == _COUNTS[-1]:
                count = _replicates_for(variance, bias, limits)
                size = self.job.smoother.memory_needed(_sized(self.job, n), self.state_bytes)
                work = count * (self.work(n) + self.work(second_count(n)))
                options.append((size > _MOST_HISTORY, work, n, count))
        options.sort()
        _, work, n, count = next((o for o in options if self._allows(o[2])), options[0])
        seconds = self.seconds * work / self.work(self.job.problem.n_particles)
        return Plan(self, limits, n, count, seconds)

    def _allows(self, n: int) -> bool:
        try:
            self.job.smoother.check(_sized(self.job, n))
        except LimitError:
            return False
        return True

    def work(self, n: int) -> float:
        """The relative cost of a run with n particles."""
        return _work(self.job, n)


@attrs.frozen(eq=False, repr=False)
class Plan:
    """A particle count and a number of replicates that should meet a tolerance."""

    pilot: Pilot
    _limits: Array
    n_particles: int
    replicates: int
    seconds: float
    """The estimated time on one core."""

    @property
    def method(self) -> str:
        """The names of the filter and the smoother."""
        return self.pilot.job.method

    @property
    def work(self) -> float:
        """Its cost, by a count that is the same on any machine."""
        n = self.n_particles
        return self.replicates * (self.pilot.work(n) + self.pilot.work(second_count(n)))

    @property
    def precision(self) -> float:
        """The tightest tolerance, in about the posterior sd of one term of the sum."""
        problem = self.pilot.job.problem
        variance = self.pilot.variance * problem.n_particles / (problem.n_observations or 1)
        return float(1 / (np.sqrt(variance) / self._limits + 1e-300).max())

    @property
    def standard_error(self) -> Any:
        """The predicted standard error of the result."""
        variance = self.pilot.errors(self.n_particles)[0]
        return self.pilot.layout.restore(np.sqrt(variance / self.replicates))

    @property
    def bias(self) -> Any:
        """A cautious prediction of the size of its bias."""
        return self.pilot.layout.restore(self.pilot.errors(self.n_particles)[1])

    def run(
        self,
        *,
        seed: Seed = None,
        executor: Executor = None,
        budget: float = math.inf,
        measure_bias: bool = True,
    ) -> ReplicatedResult:
        """Carry it out. The replicates' own spread then decides if fewer or more are needed.

        Without `measure_bias` it skips the runs at a second N, and so has no `bias` or `interval`.
        """
        self.check_budget(budget)
        # A fitted filter serves the pilot's model alone.
        if self.pilot.job.fitted and self.pilot.result:
            self.pilot.result.forward.verify()
        job = self.pilot.job.resized(self.n_particles)
        predicted, bias = self.pilot.errors(self.n_particles)
        main, second = seeds.spawn(seed, 6)[4:]  # apart from the pilot's, on the same seed
        done: list[Outcome] = []
        wanted = min(self.replicates, 2 * _PILOT_RUNS)
        while len(done) < wanted:
            seconds = self.seconds * wanted / self.replicates
            attrs.evolve(self, replicates=wanted, seconds=seconds).check_budget(budget)
            done += run_groups([(job, main.spawn(wanted - len(done)))], executor, "smoothing")[0]
            squares = stack(done).var(axis=0) * len(done)
            variance = (squares + _PILOT_RUNS * predicted) / (len(done) - 1 + _PILOT_RUNS)
            wanted = _replicates_for(variance, bias, self._limits)
        other = job.resized(second_count(self.n_particles))
        (others,) = run_groups([(other, second.spawn(len(done) * measure_bias))], executor, "bias")
        result, pilot = ReplicatedResult(job, done, others), self.pilot.result
        if pilot and result.n_particles <= pilot.n_particles:  # few particles can hide the trouble
            result.doubts = {**pilot.doubts, **result.doubts}
        return result

    def check_budget(self, budget: float) -> None:
        """Raise if the plan would take more than `budget` seconds of one core."""
        if self.seconds > budget:
            raise LimitError(
                f"This tolerance needs about {self.replicates:,} replicates of "
                f"{self.n_particles:,} particles, or {self.seconds:.3g} s of one core, and the "
                f"budget is {budget:g} s. "
                "Loosen the tolerance, raise the budget, or try another filter and smoother."
            )

    def __repr__(self) -> str:
        return (
            f"Plan(n_particles={self.n_particles}, replicates={self.replicates}, "
            f"seconds={self.seconds:.3g}, method={self.method!r})"
        )


def sized_for_pilot(job: Job) -> Job:
    """The job with as many particles as a pilot can afford."""
    n = _PILOT_PARTICLES
    while n > FEWEST_PARTICLES and job.smoother.work(_sized(job, n)) > _PILOT_WORK:
        n //= 2
    return job.resized(n)


def pilot_work(job: Job) -> float:
    """The cost of a pilot, in the units of `Plan.work`."""
    n = job.problem.n_particles
    return _PILOT_RUNS * sum(_work(job, n // divisor) for divisor in _DIVISORS)


def run_pilot(job: Job, tolerance: Any, seed: Seed, executor: Executor, budget: float) -> Plan:
    """A plan that is far over the budget comes back early, from a part of the pilot."""
    job = job.prepared()
    jobs = [job.resized(job.problem.n_particles // divisor) for divisor in _DIVISORS]
    *streams, probe = seeds.spawn(seed, 4)
    state_bytes = job.start(probe).state_bytes
    found: list[list[Outcome]] = [[] for _ in jobs]
    for count in _FIRST_RUNS, _PILOT_RUNS - _FIRST_RUNS:
        groups = [(one, stream.spawn(count)) for one, stream in zip(jobs, streams, strict=True)]
        found = [a + b for a, b in zip(found, run_groups(groups, executor, "pilot"), strict=True)]
        plan = Pilot.fit(job, found, state_bytes).plan(tolerance)
        if plan.seconds > _FAR_OVER * budget:
            break
    return plan


def _sized(job: Job, n: int) -> Problem:
    return attrs.evolve(job.problem, n_particles=n)


def _work(job: Job, n: int) -> float:
    return job.problem.filter.relative_cost * job.smoother.work(_sized(job, n))


def check_tolerance(tolerance: Any) -> None:
    """Raise unless it is made of positive numbers."""
    for part in tolerance.values() if isinstance(tolerance, dict) else [tolerance]:
        _limits(Layout.of(part), part)


def _limits(layout: Layout, tolerance: Any) -> Array:
    limits = layout.flatten(tolerance, "tolerance")
    if not (limits > 0).all():
        raise InputError(f"tolerance must be positive; got {tolerance!r}.")
    return limits


def _replicates_for(variance: Array, bias: Array, limits: Array) -> int:
    with np.errstate(over="ignore", under="ignore"):
        room = _AIM**2 - np.minimum(bias / limits, _MOST_BIAS) ** 2
        needed = (variance / limits / limits / room).max()
    return max(_FEWEST_REPLICATES, math.ceil(min(needed, 1e30)))
