"""Fits the guide of one model and series, for the filter and for the likelihood."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide import modes
from smoothing_builtins.guide.filtering_laws import filtering_sets
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_builtins.guide.pilot import N_PATHS, Comparison, PilotLaws, Run, run_pilot
from smoothing_builtins.guide.steps import TwistedFilter, TwistedSet
from smoothing_builtins.guide.sweeps import refine
from smoothing_builtins.guide.tracking import track

LARGEST_DIMENSION = 64  # the guide's fits take d^2 points of d numbers at each time
_DEFENSIVE, _FEW_COORDINATES = 0.05, 8  # with more, a plain draw is almost always a wasted one
_FARTHEST_DRAW = 6.0  # sds
_NEW_STARTS = 3  # from the pilot's paths: one is on the heaviest mode, if any mode has most of them
_NOISE = 0.3  # a difference of two runs' log-likelihoods that chance explains
_BOOTSTRAP_COORDINATES = 2  # up to which draws with no guide can cover several modes


@attrs.frozen(kw_only=True)
class GuideOptions:
    """Those of the filter, which describes them, and of the likelihood."""

    resampler: sf.Resampler = sf.component(sf.Resampler, default="systematic")
    ess_threshold: float = sf.constant(lower=0, upper=1, default=0.5, array=False)
    defensive: float | None = sf.constant(lower=0, upper=0.9, default=None, array=False)


def require_gaussian(model: sf.StateSpaceModel, needed_by: str) -> None:
    """Raise unless a guide can serve this model."""
    structure = sf.Structure.of(model)
    if structure.initial.diffuse:
        raise sf.IncompatibleError(
            f"{needed_by} takes a diffuse start only from an sf.LinearSignalModel, and "
            f"{model.label} is not one. Subclass that, or give the start a finite variance."
        )
    if other := [law for law in (structure.initial, structure.transition) if not law.gaussian]:
        raise sf.IncompatibleError(
            f"{needed_by} needs a GaussianTransitionModel whose sample_initial and "
            "sample_transition, and their densities, are those of its moments; "
            f"{model.label} is not one. Name another method, or none. "
            f"{other[0].why_outdated}".strip()
        )
    if (d := math.prod(structure.state_shape)) > LARGEST_DIMENSION:
        raise sf.LimitError(
            f"{needed_by} takes states of up to {LARGEST_DIMENSION} coordinates, and "
            f"{model.label} has {d}. Smooth its independent parts one at a time."
        )


def fit_guide(
    options: GuideOptions,
    label: str,
    model: sf.StateSpaceModel,
    rows: Sequence[sf.Observation | None],
) -> "FittedGuide":
    """By a full search, which uses no randomness."""
    observed = ObservedModel(cast(sf.GaussianTransitionModel, model), list(rows))
    with np.errstate(all="ignore"):  # trial points go where the model may overflow
        first = track(observed)
        search = modes.ModeSearch(refine(observed, first), False, ())
        concave = False
        with contextlib.suppress(ArithmeticError, LookupError, ValueError):  # far from any path
            concave = modes.has_one_mode(observed, search.guide)
        if not concave:
            search = modes.search_modes(observed, first, search.guide)
    defended = (search.guide.rough > 0 or not concave) and observed.start.size <= _FEW_COORDINATES
    defended = defended and not _overflows_at_start(observed)
    defensive = _DEFENSIVE * defended if options.defensive is None else options.defensive
    fitted = FittedGuide(label, options, observed.rows, observed.shape, search, defensive)
    return fitted if concave else _with_pilot(observed, fitted)


@np.errstate(all="ignore")
def _with_pilot(observed: ObservedModel, fitted: "FittedGuide") -> "FittedGuide":
    """Where a bootstrap pilot finds mass that the guide lacks, start new guides from its paths."""
    model, rows = observed.model, observed.rows
    pilot = run_pilot(model, rows, observed.start.size)
    if not (pilot and (run := Run.of(fitted, model, rows))):
        return attrs.evolve(fitted, search=modes.judged_by_noises(fitted.search))
    found = Comparison.of(run, fitted.search.guide.sds, pilot)
    for k in np.linspace(0, N_PATHS - 1, _NEW_STARTS + 2)[1:-1].astype(int).tolist():
        if not (found.matters and found.log_odds > _NOISE):
            break
        guide = modes.from_path(observed, fitted.search.guide, pilot.paths[:, k].copy())
        other = attrs.evolve(fitted, search=modes.ModeSearch(guide, True, ()))
        again = None if guide is fitted.search.guide else Run.of(other, model, rows)
        if again and again.log_likelihood > run.log_likelihood + _NOISE:
            fitted, run, found = other, again, Comparison.of(again, guide.sds, pilot)
    search = fitted.search
    if found.matters:
        search = modes.ModeSearch(search.guide, True, search.misgivings or (found.misgiving(),))
    laws = PilotLaws.of(run, pilot)
    # A sound pilot that agrees shows that large noises are the model's fault, and not the guide's.
    return attrs.evolve(
        fitted, search=search if laws else modes.judged_by_noises(search), pilot=laws
    )


@np.errstate(all="ignore")
def _overflows_at_start(observed: ObservedModel) -> bool:
    """Whether the start is so vague that plain draws from it would break the first density."""
    reach = _FARTHEST_DRAW * observed.roots[0].T
    try:
        observed.log_observation(0, observed.start + np.vstack([reach, -reach]))
    except (ArithmeticError, LookupError, ValueError, sf.ComponentError):
        return True
    return False


@attrs.frozen(eq=False, repr=False)
class FittedGuide(sf.ForwardFilter):
    """The guided filter of one model and series."""

    _label: str
    options: GuideOptions
    rows: list[sf.Observation | None]
    shape: tuple[int, ...]
    search: modes.ModeSearch
    defensive: float
    pilot: PilotLaws | None = None

    @property
    def label(self) -> str:
        return self._label

    def twisted(self, model: sf.StateSpaceModel) -> TwistedFilter:
        """Its steps."""
        observed = ObservedModel(cast(sf.GaussianTransitionModel, model), self.rows, self.shape)
        resampling = self.options.resampler, self.options.ess_threshold
        return TwistedFilter(observed, self.search.guide, *resampling, self.defensive)

    def misgivings(self) -> Sequence[str]:
        return self.search.misgivings

    def initialize(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation | None
    ) -> sf.ParticleSet:
        return self.twisted(model).start(rng, n)

    def step(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        previous: sf.ParticleSet,
        y: sf.Observation | None,
    ) -> sf.ParticleSet:
        return self.twisted(model).step(rng, cast(TwistedSet, previous))

    def filtering_sets(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int
    ) -> Iterator[sf.ParticleSet]:
        twisted, several = self.twisted(model), self.search.several
        # A mode that later data rule out still belongs to the filtering law.
        plain = several and twisted.observed.start.size <= _BOOTSTRAP_COORDINATES
        sets = list(filtering_sets(rng, twisted, n, several, plain))
        return iter(self.pilot.better_of(sets, rng, model, self.rows) if self.pilot else sets)

    def misses_last_law(self) -> bool:
        return bool(self.pilot and self.pilot.ends_apart)
