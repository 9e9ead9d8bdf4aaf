"""The log-likelihood of all the series, as a function of u."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from smoothing_framework.errors import IncompatibleError, LimitError
from smoothing_framework.estimation.panel import child
from smoothing_framework.estimation.smooth.sources import Family, Source
from smoothing_framework.estimation.surface import UNUSABLE, Point, Surface
from smoothing_framework.estimation.terms import Terms
from smoothing_framework.interfaces.likelihood import Likelihood
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.parallel import Parcel, run_all

FAILURES = (*UNUSABLE, LimitError, IncompatibleError, ArithmeticError, np.linalg.LinAlgError)
"""What a likelihood raises where it cannot be had."""
_FORWARD_STEP, _CENTRAL_STEP = 1e-5, 0.01  # in standard errors, where the likelihood is smooth
_LONGEST_STEP = 0.5


class Site(NamedTuple):
    """The likelihood of each series at u, which can also be had near u."""

    u: Array
    parts: Sequence[Likelihood]
    terms: Array
    level: float

    @property
    def n_particles(self) -> int:
        """Zero unless it is noisy."""
        return max(part.n_particles for part in self.parts)

    @property
    def roughness(self) -> float:
        """See `Likelihood`."""
        return sum(part.roughness for part in self.parts)

    @property
    def central_step(self) -> float:
        """The step of a central difference, in standard errors."""
        return min(max(3 * self.roughness**0.25, _CENTRAL_STEP), _LONGEST_STEP)


@attrs.define(eq=False, kw_only=True)
class Objective(Surface):
    """A surface whose values come from a smooth likelihood, and its slopes from differences."""

    family: Family
    n_particles: int
    longest_journey: float = 60.0  # a start can be 7 from the maximum, and a bound 25 from that
    latest: Site | None = None
    _sources: list[Source] = attrs.field(init=False)
    _seed: np.random.SeedSequence = attrs.field(init=False)
    scales: Array = attrs.field(init=False)
    """Roughly, each coordinate's standard error if the others were known; at most 1 for a log."""

    def __attrs_post_init__(self) -> None:
        self._sources, self._seed = [self.family(job) for job in self.jobs], self.new_seed()
        self.scales, self.latest = np.full(len(self.parameters.start), np.nan), None

    def site(
        self,
        u: Array,
        near: Site | None = None,
        quick: bool = True,
        draw: tuple[np.random.SeedSequence, int] | None = None,
    ) -> Site:
        """On the same random numbers each time, unless `draw` gives a seed and an N."""
        model, n = self.parameters.model(u), self.n_particles
        seed, n = draw or (self._seed, max(n // 4, 2) if quick else n)
        calls = [
            functools.partial(_made, source, seed, k, model, n, near and near.parts[k], quick)
            for k, source in enumerate(self._sources)
        ]
        parts = [parcel.value for parcel in run_all(calls, self.executor, None)]
        terms = np.concatenate([part.terms for part in parts])
        if not np.isfinite(level := float(terms.sum())):
            raise OverflowError("the log-likelihood is not finite")
        return Site(u, parts, terms, level)

    @staticmethod
    def is_exact(site: Site) -> bool:
        """Whether the likelihood is right to rounding, even when it is quick."""
        return all(part.exact for part in site.parts)

    def trial(self, u: Array, near: Site | None = None) -> Site | None:
        """`site`, or None if there is no likelihood there."""
        try:
            return self.site(u, near)
        except FAILURES:
            return None

    def changes(self, site: Site, steps: Array) -> Array:
        """(steps, all times): by how much each of these small steps changes the terms."""
        models = [self.parameters.model(site.u + step) for step in steps]
        calls = [functools.partial(part.at, model) for model in models for part in site.parts]
        terms = np.concatenate(run_all(calls, self.executor, None)).reshape(len(steps), -1)
        if not np.isfinite(terms).all():
            raise OverflowError("the log-likelihood is not finite")
        return np.asarray(terms - site.terms)

    def scores(self, site: Site) -> Array:
        """(coordinates, all times): the derivative of each term. It also updates `scales`."""
        logarithmic, sizes = self.parameters.logarithmic, np.abs(site.u)
        widest = np.where(logarithmic, 1.0, 1e3 * np.maximum(sizes, 1.0))
        guess = np.where(logarithmic | (sizes == 0), 0.1, 0.1 * sizes)
        scales = np.where(np.isnan(self.scales), guess, self.scales)
        scores, due = np.empty((len(sizes), len(site.terms))), np.ones(len(sizes), bool)
        for _ in range(4):  # a step that was far from its scale is taken again
            share = site.central_step if site.roughness else _FORWARD_STEP
            steps = np.diag(site.u + np.maximum(share * scales, 1e-10 * sizes) - site.u)[due]
            found = self.changes(site, steps)
            if site.roughness:
                found = (found - self.changes(site, -steps)) / 2
            scores[due] = found / steps.sum(axis=1, keepdims=True)
            self.scales = np.minimum(((scores**2).sum(axis=1) + 1e-300) ** -0.5, widest)
            due = np.abs(np.log10(self.scales / scales)) > (0.7 if site.roughness else 2.0)
            scales = self.scales
            if not due.any():
                break
        return scores

    def note(self, stage: str, site: Site) -> None:
        """Add a site to the trace."""
        self.latest = site
        self.record(stage, site.n_particles, site.u, site.level)

    def evaluate(
        self,
        points: Sequence[tuple[Array, np.random.SeedSequence]],
        n_particles: int,
        terms: Terms | None = None,
    ) -> list[Point]:
        """The level and the score at each (u, seed)."""
        found = []
        for u, seed in points:
            self.latest = site = self.site(u, self.latest, draw=(seed, n_particles))
            found.append(Point(u, site.level, self.scores(site).sum(axis=1)))
        return found

    def rebased(self, site: Site) -> Site:
        """The site in coordinates that suit it, which this then keeps; see `Parameters.rebased`."""
        old, new = self.parameters, self.parameters.rebased(site.u)
        if new is old:
            return site
        self.visited[:] = [new.coordinates(old.model(u)) for u in self.visited]
        self.parameters = new
        self.scales[:] = np.nan
        return self.site(new.start)


def _made(
    source: Source,
    seed: np.random.SeedSequence,
    k: int,
    model: StateSpaceModel,
    n: int,
    near: Likelihood | None,
    quick: bool,
) -> Parcel:
    return Parcel(source(child(seed, k), model, n, near, quick))
