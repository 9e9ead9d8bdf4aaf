"""Which likelihood serves a model. It knows the likelihoods only by what they declare."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from smoothing_framework.compat.likelihoods import FilterLikelihood, ranked_filters
from smoothing_framework.engine import registry
from smoothing_framework.engine.ranking import is_built_in, ready
from smoothing_framework.engine.runner import require_step
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import (
    ComponentError,
    ImpossibleObservationError,
    IncompatibleError,
    InputError,
    LimitError,
    OptionError,
)
from smoothing_framework.interfaces.likelihood import Likelihood, LikelihoodMethod
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.support import faults
from smoothing_framework.support.parallel import Executor, Parcel, run_all

T = TypeVar("T")
_ALWAYS_FIT = 10_000  # particles: not worth a call of the model, to learn the size of a state

BAD_VALUES = (ImpossibleObservationError, ComponentError, InputError, OverflowError)
"""What a model raises at parameter values that are of no use."""
FAILURES = (*BAD_VALUES, LimitError, IncompatibleError, ArithmeticError, np.linalg.LinAlgError)
"""And what a likelihood raises where it cannot be had."""


class Untrusted(Exception):
    """The likelihood cannot be trusted where it is needed, so the next one should be tried."""


def select(
    model: StateSpaceModel,
    attempt: Callable[[LikelihoodMethod, bool], T],
    likelihood: str | LikelihoodMethod | None,
    settings: Settings,
) -> T:
    """What `attempt` makes of the first likelihood that serves the model and does not fail.

    Its second argument is true if the likelihood was named or is the last. It must then report
    any doubts, and not raise `Untrusted`.
    """
    if settings.n_particles > _ALWAYS_FIT:
        require_step(settings.n_particles, math.prod(Structure.of(model).state_shape))
    if likelihood is not None:
        last = _named(registry.resolve(LikelihoodMethod, likelihood), settings)
    else:
        structure = Structure.of(model)
        for method in _preferred(model, settings):
            # No later likelihood takes a diffuse start, or does better on a signal than its guide.
            only = structure.initial.diffuse or (
                structure.linear_signal and method.accuracy != "exact"
            )
            try:
                return attempt(method, only or not settings.automatic)
            except OptionError:
                raise
            except (Untrusted, *FAILURES):
                if only:
                    raise
        last = general(settings)
    last.check(model)
    return attempt(last, True)


def general(settings: Settings) -> LikelihoodMethod:
    """The likelihood that runs any filter and smoother, and so serves any model."""
    own = (cls() for cls in ready("likelihood") if is_built_in("likelihood", cls))
    found: LikelihoodMethod = next(filter(_is_general, own))
    return found.using(settings.filter, settings.smoother)


def _named(method: LikelihoodMethod, settings: Settings) -> LikelihoodMethod:
    if settings.automatic:
        return method
    if not method.provides("using"):
        raise InputError(
            f"The likelihood {method.label} takes no filter or smoother. Name either it or them."
        )
    return method.using(settings.filter, settings.smoother)


def _preferred(model: StateSpaceModel, settings: Settings) -> Iterator[LikelihoodMethod]:
    """Those to try before the general one. A named filter leaves only its own, if it has one."""
    if not settings.automatic:
        if not settings.smoother and (own := FilterLikelihood.of(settings.filter)):
            own.check(model)
            yield own
        return
    for method in itertools.takewhile(lambda one: not _is_general(one), _ranked()):
        try:
            method.check(model)
        except Exception as error:  # a plugin's author may never have met such a model
            if faults.is_bug(error, method, model=model):
                raise
            continue
        yield method


def _ranked() -> Iterator[LikelihoodMethod]:
    """Exact ones go first, and our own before others: no package may change an exact answer."""
    ranked = (cls for cls in ready("likelihood") if not isinstance(cls.rank, property | None))
    classes = [cls for cls in ranked if cls.accuracy in ("exact", "unbiased")]
    own = [cls for cls in classes if cls.accuracy == "exact" and is_built_in("likelihood", cls)]
    yield from (cls() for cls in sorted(own, key=lambda cls: cls.rank))
    others = [*(cls() for cls in classes if cls not in own), *ranked_filters()]
    yield from sorted(others, key=lambda one: (one.accuracy != "exact", one.rank, one.label))


def _is_general(method: LikelihoodMethod) -> bool:
    return method.provides("using") and is_built_in("likelihood", type(method))


def bind(
    method: LikelihoodMethod,
    model: StateSpaceModel,
    series: Sequence[Observations],
    seeds: Sequence[np.random.SeedSequence],
    n: int,
    near: Sequence[Likelihood | None] = (),
    quick: bool = False,
    executor: Executor = None,
) -> list[Likelihood]:
    """The likelihood of each series, checked. `seeds` and any `near` have an item for each."""
    each = zip(series, seeds, near or [None] * len(series), strict=True)
    calls = [functools.partial(_bound, method, model, n, quick, *one) for one in each]
    return [parcel.value for parcel in run_all(calls, executor, None)]


def _bound(
    method: LikelihoodMethod,
    model: StateSpaceModel,
    n: int,
    quick: bool,
    observations: Observations,
    seed: np.random.SeedSequence,
    near: Likelihood | None,
) -> Parcel:
    found = method.bind(np.random.default_rng(seed), model, observations, n, near, quick)
    terms = getattr(found, "terms", ())
    if not isinstance(found, Likelihood) or np.shape(terms) != (len(observations),):
        raise ComponentError(
            f"{method.label} must return a Likelihood with {len(observations)} terms."
        )
    if type(method) is FilterLikelihood:  # a filter never had to keep the rules below
        return Parcel(found)
    if isinstance(found.misgivings, str):
        raise ComponentError(
            f"The misgivings of {method.label} must be a list or tuple of sentences, not a string."
        )
    if found.n_particles and method.accuracy == "exact":
        raise ComponentError(
            f'{method.label} says that it is "exact", but its likelihood has {found.n_particles} '
            'particles. Set accuracy = "unbiased".'
        )
    return Parcel(found)


def name_of(method: LikelihoodMethod, likelihood: Likelihood | None = None) -> str:
    """What a result calls it."""
    name = getattr(likelihood, "name", None) or method.label
    return name + " (approximate)" * (method.accuracy == "approximate")
