"""The posterior that a sampler sees, on the best likelihood that the model allows."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import (
    ImpossibleObservationError,
    InputError,
    SmoothingError,
)
from smoothing_framework.estimation import panel
from smoothing_framework.estimation.noisy.peak import Peak, find_peak
from smoothing_framework.estimation.smooth.objective import FAILURES
from smoothing_framework.estimation.smooth.sources import Family, Source, families
from smoothing_framework.interfaces.likelihood import Likelihood
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.sampler import Target
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.priors import Prior

_VARIANCE = 0.8  # of the log-likelihood: about the best for the cost (Doucet and others, 2015)
_TOO_NOISY = 4.0
_FEWEST, _SEARCHING, _MOST = 200, 2000, 50_000  # particles; a plain step is no quicker with fewer
_FEWEST_GUIDED, _GUIDED_NUMBERS = 24, 256  # nor a guided one with fewer particles times coordinates
_RUNS = 20  # from which the variance is measured, to within a third
_PRIOR_STARTS = 8
_OTHER_STARTS = 2  # of the search for the mode
_APART = 4.0  # sds, beyond those that the dimension explains, between modes that are distinct
_NEGLIGIBLE = 4.0  # in logs, the mass by which a mode is behind the best


@attrs.define(eq=False)
class ModelTarget(Target):
    """`sources` is empty where the likelihood is a plain run of the jobs' filter."""

    prior: Prior
    jobs: Sequence[Job]
    sources: Sequence[Source]
    n_particles: int = _FEWEST
    anchors: Sequence[Likelihood] = ()
    """The likelihoods at one u, from which those nearby are made."""
    mode: Array = attrs.field(init=False, default=None)
    covariance: Array = attrs.field(init=False, default=None)
    rivals: Sequence[Peak] = ()
    """Other modes that seem to have a fair share of the mass."""
    doubts: list[str] = attrs.Factory(list)
    failures: list[str] = attrs.Factory(list)
    """Why the likelihood could not be had, each time that it counted as zero for that reason."""

    def __attrs_post_init__(self) -> None:
        self.series = [[checked.own(y) for y in job.observations] for job in self.jobs]
        self.has_prior_draws = self.prior.laws is not None

    @property
    def is_noisy(self) -> bool:
        """Whether the likelihood has particles."""
        return not self.anchors or self.anchors[0].n_particles > 0

    @property
    def name(self) -> str:
        """Of the likelihood."""
        name = (
            self.anchors[0].name if self.anchors else f"{self.jobs[0].problem.filter.label} filter"
        )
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
        try:
            return self.terms(rng, u)
        except FAILURES as fault:
            if not isinstance(fault, ImpossibleObservationError):
                self.failures.append(str(fault))
            return np.full(sum(map(len, self.series)), -math.inf)

    @np.errstate(all="ignore")
    def terms(self, rng: np.random.Generator, u: Array) -> Array:
        """`log_likelihood_terms`, with its errors."""
        model = self.model(u)
        terms = np.concatenate([self._part(rng, model, k) for k in range(len(self.jobs))])
        if not terms.sum() < math.inf:
            raise OverflowError("the log-likelihood is not finite")
        return terms

    def _part(self, rng: np.random.Generator, model: StateSpaceModel, k: int) -> Array:
        if self.anchors and (terms := self.anchors[k].afresh(rng, model)) is not None:
            return terms
        seed = np.random.SeedSequence(int(rng.integers(2**63)))
        if self.anchors:
            return self.sources[k](seed, model, self.n_particles, self.anchors[k], True).terms
        return np.asarray(panel.records(self.jobs[k], model, self.n_particles, seed)[0])

    def anchor(self, rng: np.random.Generator, u: Array, quick: bool = False) -> None:
        """Make the likelihoods at u, with all their checks unless `quick`."""
        seeds, model = (
            np.random.SeedSequence(int(rng.integers(2**63))).spawn(len(self.jobs)),
            self.model(u),
        )
        near: Sequence[Likelihood | None] = self.anchors or [None] * len(self.sources)
        self.anchors = [
            source(seed, model, self.n_particles, one, quick)
            for source, seed, one in zip(self.sources, seeds, near, strict=False)
        ]

    def choose_n(self, rng: np.random.Generator, u: Array, most: int) -> float:
        """Set N by the noise of the log-likelihood at u, and return the variance that is left."""
        fewest, guided = _fewest(self.jobs[0], bool(self.sources)), bool(self.sources)
        for _ in range(6):
            levels = np.array([self.log_likelihood_terms(rng, u).sum() for _ in range(_RUNS)])
            variance = float(levels.var(ddof=1)) if np.isfinite(levels).all() else 10 * _VARIANCE
            need = self.n_particles * min(variance / _VARIANCE, 10)
            # Where the cost is mostly fixed, less noise is cheap.
            wanted = int(np.clip(need + 2 * math.sqrt(need * fewest) * guided, fewest, most))
            if 0.6 < wanted / self.n_particles < 1.4:
                break
            self.n_particles = wanted
            self.anchor(rng, u, quick=True)
        return variance


def prepare(
    prior: Prior,
    jobs: Sequence[Job],
    settings: Settings,
    n_particles: int | None,
    seed: np.random.SeedSequence,
) -> ModelTarget:
    """The first likelihood that can be trusted at the mode; a plain filter's always comes last."""
    options: list[Family | None] = [*families(jobs[0], settings), None]
    for family in options:
        sources = [family(job) for job in jobs] if family else []
        target = ModelTarget(prior, jobs, sources, n_particles or _fewest(jobs[0], bool(family)))
        try:
            _explore(target, np.random.default_rng(seed), chosen=n_particles is not None)
        except FAILURES:
            if family is None:
                raise
            continue
        if family is None or not any(one.misgivings for one in target.anchors):
            break
    target.failures.clear()
    return target


def _fewest(job: Job, guided: bool) -> int:
    size = checked.sample_initial(job.problem.model, np.random.default_rng(0), 2)[0].size
    return (
        int(np.clip(_GUIDED_NUMBERS // size, _FEWEST_GUIDED, _FEWEST // 2)) if guided else _FEWEST
    )


def _explore(target: ModelTarget, rng: np.random.Generator, chosen: bool) -> None:
    u, logarithmic = _start(target, rng), target.prior.parameters.logarithmic
    if not target.anchors:
        target.anchor(rng, u, quick=True)
    tuning = target.is_noisy and not chosen

    def search(start: Array) -> Peak:
        variance = target.choose_n(rng, start, _SEARCHING) if tuning else float(target.is_noisy)
        level = functools.partial(target.log_density, rng)
        found = find_peak(level, start, logarithmic, math.sqrt(variance))
        target.anchor(rng, found.mode, quick=True)
        return found

    if target.is_noisy:  # the noise at the start says little of that near the mode
        u = search(u).mode
    target.mode, target.covariance = _look_elsewhere(target, rng, search(u))
    target.anchor(rng, target.mode)
    if tuning and (variance := target.choose_n(rng, target.mode, _MOST)) > _TOO_NOISY:
        target.doubts.append(
            f"Even {target.n_particles} particles leave the log-likelihood a variance of "
            f"{variance:.2g}, so the chains will stick."
        )


def _start(target: ModelTarget, rng: np.random.Generator) -> Array:
    """The model's own values; or, if the data rule those out, the best of some from the prior."""
    start = target.prior.parameters.start
    trouble: Exception = InputError(
        "The prior is zero at the model's own values; start from others."
    )
    draws = _PRIOR_STARTS if target.has_prior_draws else 0
    found = []
    for u in [start, *(target.sample_prior(rng) for _ in range(draws))]:
        try:
            if (prior := target.log_prior(u)) > -math.inf:
                target.anchors = ()
                target.anchor(rng, u, quick=True)
                found.append((prior + target.terms(rng, u).sum(), u))
                if u is start:
                    return start
        except (SmoothingError, *FAILURES) as fault:
            if u is start and not isinstance(fault, ImpossibleObservationError):
                raise
            trouble = fault if u is start else trouble
    if not found:
        raise trouble
    target.anchors = ()
    return max(found, key=lambda pair: pair[0])[1]


def _look_elsewhere(target: ModelTarget, rng: np.random.Generator, first: Peak) -> Peak:
    """The heaviest of the modes that other starts lead to. The rest become the target's rivals."""
    parameters, noise = target.prior.parameters, float(target.is_noisy)
    level, size = functools.partial(target.log_density, rng), len(first.mode)
    flipped = first.mode * (1 - 2 * np.eye(size))
    drawn = [target.sample_prior(rng) for _ in range(_PRIOR_STARTS * target.has_prior_draws)]
    peaks, reach = [first], _APART + math.sqrt(size)
    starts = [(level(u), u) for u in [*flipped, *drawn] if first.distances(u)[0] > reach]
    for height, u in sorted(starts, key=lambda pair: -pair[0])[:_OTHER_STARTS]:
        # A start from which it is uphill all the way to the known mode leads there.
        way = [height, *(level(u + share * (first.mode - u)) for share in (0.25, 0.5, 0.75, 1))]
        if height > -math.inf and min(np.diff(np.maximum(way, -1e300))) < -3 * noise:
            found = find_peak(level, u, parameters.logarithmic, noise)
            peaks += [found] * all(one.distances(found.mode)[0] > reach for one in peaks)
    masses = np.array([one.log_mass(level) for one in peaks])
    best = int(masses.argmax())
    close = masses >= masses[best] - _NEGLIGIBLE
    target.rivals = [one for k, one in enumerate(peaks) if close[k] and k != best]
    return peaks[best]
