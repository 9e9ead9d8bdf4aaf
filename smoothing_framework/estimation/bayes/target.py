"""The posterior that a sampler sees, on the best likelihood that the model allows."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import (
    ImpossibleObservationError,
    InputError,
    SmoothingError,
)
from smoothing_framework.estimation.objective import Evaluation, variance_of
from smoothing_framework.estimation.optimizers.laplace import laplace_approximation
from smoothing_framework.estimation.selection import (
    FAILURES,
    Untrusted,
    bind,
    name_of,
    select,
)
from smoothing_framework.estimation.undefined import fault_of
from smoothing_framework.interfaces.likelihood import Likelihood, LikelihoodMethod
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.sampler import Target
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.priors import JointPrior

_VARIANCE = 0.8  # of the log-likelihood: about the best for the cost (Doucet and others, 2015)
_TOO_NOISY = 4.0  # and that at which chains stick
_SEARCHING, _MOST = 2000, 50_000  # particles: in the search for the mode, and at all
_RUNS = 20  # from which the variance is measured, to within a third
_MOST_GROWTH, _GOOD_ENOUGH, _MOST_ROUNDS = 10, 0.4, 6  # of N: a factor, a relative change, a count
_PRIOR_STARTS, _OTHER_STARTS = 8, 2  # that are drawn; and that a search for a mode goes on from
_APART = 4.0  # sds, beyond those that the dimension explains, between modes that are distinct
NEGLIGIBLE = 4.0  # in logs, the mass by which a mode is behind the best


@attrs.define(eq=False)
class ModelTarget(Target):
    """The prior times one likelihood."""

    prior: JointPrior
    observations: Sequence[Observations]
    method: LikelihoodMethod
    n_particles: int
    series: Sequence[Sequence[Observation | None]]
    has_prior_draws: bool
    reference: Sequence[Likelihood] = ()
    """The likelihoods at one u, from which those nearby are made."""
    mode: Array = attrs.field(init=False, default=None)
    covariance: Array = attrs.field(init=False, default=None)
    other_modes: Sequence[Evaluation] = ()
    """Those that seem to have a fair share of the mass."""
    doubts: list[str] = attrs.Factory(list)
    log_mass: float = -math.inf
    """Of the mode, by Laplace's approximation."""
    failures: list[tuple[Array, str]] = attrs.Factory(list)
    """Where and why the likelihood could not be had, each time that it counted as zero for that."""

    @property
    def is_noisy(self) -> bool:
        """Whether the likelihood has particles."""
        return self.reference[0].n_particles > 0

    @property
    def name(self) -> str:
        """Of the likelihood."""
        name = name_of(self.method, self.reference[0])
        return f"{name}, {self.n_particles} particles" if self.is_noisy else name

    def model(self, u: Array) -> StateSpaceModel:
        return self.prior.parameters.model(u)

    def log_prior(self, u: Array) -> float:
        try:
            self.model(u)
        except InputError:  # the model's own rules; or a value that was rounded onto a bound
            return -math.inf
        return self.prior.log_density(u)

    def sample_prior(self, rng: np.random.Generator) -> Array:
        return self.prior.sample(rng)

    def log_likelihood_terms(self, rng: np.random.Generator, u: Array) -> Array:
        terms, why = np.full(sum(map(len, self.series)), -math.inf), ""
        try:
            terms = self.terms(rng, u)
        except ImpossibleObservationError:
            pass
        except FAILURES as fault:
            why = str(fault) if isinstance(fault, SmoothingError) else repr(fault)
        if terms.sum() == -math.inf and (why := why or self.fault_at(u)):
            self.failures.append((u.copy(), why))
        return terms

    def fault_at(self, u: Array) -> str:
        """What is wrong with the model's output at u, where the likelihood would not say; or ""."""
        return "" if self.method.provides("using") else fault_of(self.model(u), self.observations)

    @np.errstate(all="ignore")
    def terms(self, rng: np.random.Generator, u: Array) -> Array:
        """`log_likelihood_terms`, with its errors."""
        model, parts = self.model(u), []
        for y, near in zip(self.observations, self.reference, strict=True):
            if (terms := near.afresh(rng, model)) is None:
                found = bind(self.method, model, [y], [_seed(rng)], self.n_particles, [near], True)
                terms = found[0].terms
            parts.append(terms)
        if not (terms := np.concatenate(parts)).sum() < math.inf:
            raise OverflowError("the log-likelihood is not finite")
        return terms

    @np.errstate(all="ignore")
    def refer_to(self, rng: np.random.Generator, u: Array, quick: bool = True) -> None:
        """Make the likelihoods at u the reference."""
        data = self.model(u), self.observations, _seed(rng).spawn(len(self.observations))
        try:
            self.reference = bind(self.method, *data, self.n_particles, self.reference, quick)
        except ImpossibleObservationError:  # few particles may all be lost by chance
            if not self.reference:
                raise

    def choose_n(self, rng: np.random.Generator, u: Array, most: int) -> float:
        """Set N by the noise of the log-likelihood at u, and return the variance that is left."""
        fewest = self.method.fewest_particles(self.model(u))
        for _ in range(_MOST_ROUNDS):
            variance = variance_of([self.log_likelihood_terms(rng, u).sum() for _ in range(_RUNS)])
            variance = variance if variance < math.inf else _MOST_GROWTH * _VARIANCE
            need = self.n_particles * min(variance / _VARIANCE, _MOST_GROWTH)
            # A smooth likelihood's cost is mostly fixed, so less noise is cheap.
            wanted = np.clip(need + 2 * math.sqrt(need * fewest) * self.method.smooth, fewest, most)
            if abs(int(wanted) / self.n_particles - 1) < _GOOD_ENOUGH:
                break
            self.n_particles = int(wanted)
            self.refer_to(rng, u)
        return variance


def _seed(rng: np.random.Generator) -> np.random.SeedSequence:
    return np.random.SeedSequence(int(rng.integers(2**63)))


def prepare(
    prior: JointPrior,
    series: Sequence[Observations],
    likelihood: str | LikelihoodMethod | None,
    settings: Settings,
    n_particles: int | None,
    seed: np.random.SeedSequence,
) -> ModelTarget:
    """On the first likelihood that can be trusted at the mode."""
    model = prior.parameters.model(prior.parameters.start)

    def attempt(method: LikelihoodMethod, final: bool) -> ModelTarget:
        n, rows = n_particles or method.fewest_particles(model), [y.rows for y in series]
        target = ModelTarget(prior, series, method, n, rows, prior.laws is not None)
        _explore(target, np.random.default_rng(seed), chosen=n_particles is not None)
        misgivings = [doubt for part in target.reference for doubt in part.misgivings]
        if misgivings and not final:
            raise Untrusted
        target.doubts += misgivings[:1]
        target.failures.clear()
        return target

    return select(model, attempt, likelihood, settings)


def _explore(target: ModelTarget, rng: np.random.Generator, chosen: bool) -> None:
    u, logarithmic = _start(target, rng), target.prior.parameters.logarithmic
    tuning = target.is_noisy and not chosen

    def search(start: Array) -> Evaluation:
        variance = target.choose_n(rng, start, _SEARCHING) if tuning else float(target.is_noisy)
        density = functools.partial(target.log_density, rng)
        found = laplace_approximation(density, start, logarithmic, math.sqrt(variance))
        target.refer_to(rng, found.u)
        return found

    if target.is_noisy:  # the noise at the start says little of that near the mode
        u = search(u).u
    best = _heaviest_mode(target, rng, search(u))
    target.mode, target.covariance = best.u, best.covariance
    target.refer_to(rng, target.mode, quick=False)
    if tuning and (variance := target.choose_n(rng, target.mode, _MOST)) > _TOO_NOISY:
        target.doubts.append(
            f"Even {target.n_particles} particles leave the log-likelihood a variance of "
            f"{variance:.2g}, so the chains will stick."
        )


def _start(target: ModelTarget, rng: np.random.Generator) -> Array:
    """The model's own values; or, if the data rule those out, the best of some from the prior."""
    start, found = target.prior.parameters.start, []
    trouble: Exception = InputError(
        "The prior is zero at the model's own values; start from others."
    )
    draws = [target.sample_prior(rng) for _ in range(_PRIOR_STARTS * target.has_prior_draws)]
    for u in start, *draws:
        try:
            if (prior := target.log_prior(u)) > -math.inf:
                target.reference = ()
                target.refer_to(rng, u)
                found.append((prior + target.terms(rng, u).sum(), u, target.reference))
                if u is start:
                    break
        except (SmoothingError, *FAILURES) as fault:
            if u is start and not isinstance(fault, ImpossibleObservationError):
                raise
            trouble = fault if u is start else trouble
    if not found:
        raise trouble
    _, start, target.reference = max(found, key=lambda one: one[0])
    return start


def _heaviest_mode(target: ModelTarget, rng: np.random.Generator, first: Evaluation) -> Evaluation:
    """Of this one and those that other starts lead to. The rest become the target's others."""
    parameters, noise = target.prior.parameters, float(target.is_noisy)
    density, size = functools.partial(target.log_density, rng), len(first.u)
    flipped = first.u * (1 - 2 * np.eye(size))
    drawn = [target.sample_prior(rng) for _ in range(_PRIOR_STARTS * target.has_prior_draws)]
    modes, reach = [first], _APART + math.sqrt(size)
    finite = (u for u in [*flipped, *drawn] if np.isfinite(u).all())
    starts = [(density(u), u) for u in finite if distance(first, u) > reach]
    for height, u in sorted(starts, key=lambda pair: -pair[0])[:_OTHER_STARTS]:
        # A start from which it is uphill all the way to the known mode leads there.
        way = [height, *(density(u + share * (first.u - u)) for share in (0.25, 0.5, 0.75, 1))]
        if height > -math.inf and min(np.diff(np.maximum(way, -1e300))) < -3 * noise:
            found = laplace_approximation(density, u, parameters.logarithmic, noise)
            modes += [found] * all(distance(one, found.u) > reach for one in modes)
    masses = np.array([density(one.u) + np.linalg.slogdet(one.covariance)[1] / 2 for one in modes])
    best, close = int(masses.argmax()), masses >= masses.max() - NEGLIGIBLE
    target.other_modes = [one for k, one in enumerate(modes) if close[k] and k != best]
    target.log_mass = masses[best] + size * math.log(2 * math.pi) / 2
    return modes[best]


def distance(mode: Evaluation, points: Array) -> float:
    """From a mode to the nearest of some points, in its standard deviations."""
    gaps = np.atleast_2d(points - mode.u)
    return math.sqrt((gaps * np.linalg.solve(mode.covariance, gaps.T).T).sum(axis=1).min())
