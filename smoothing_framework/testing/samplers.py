"""`check_proposal` and `check_resampler`."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.interfaces.filters.proposal import Proposal
from smoothing_framework.interfaces.filters.resampler import Resampler
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.seeds import Seed
from smoothing_framework.testing.conduct import checking, draw, evaluate, require, require_fresh
from smoothing_framework.testing.laws import (
    draws_around,
    features,
    require_mean,
    same_means,
    uniforms_for,
)
from smoothing_framework.testing.references import cases

_DRAWS = 10_000
_ENOUGH, _FEWEST = 300, 20  # effective draws: to show an error of a third; and to show any


def check_proposal(
    proposal: Proposal,
    model: StateSpaceModel | None = None,
    observations: Any = None,
    *,
    seed: Seed = 0,
) -> None:
    """Check that a proposal's weighted draws have the law of the model's, given the observation.

    A proposal made for one model needs that `model`.
    """
    rng = np.random.default_rng(seed)
    with checking(proposal, Proposal):
        for subject, data in cases(model, observations, lambda case: proposal.check(case.model)):
            x = checked.sample_initial(subject, rng, _DRAWS)
            rows = list(Observations.read(data, subject))
            seen = [t for t, y in enumerate(rows) if y is not None]
            require(seen, "every observation is missing, so there is nothing to check.")
            for t, y in enumerate(rows[: seen[0] + 4]):
                starts = x[:1].repeat(_DRAWS, axis=0)
                if t:
                    x = checked.sample_transition(subject, rng, t, starts)
                if y is not None:
                    _check_step(proposal, subject, rng, t, starts, x, y)
                    x = x[[checked.log_observation(subject, t, x, y).argmax()]]


def _check_step(
    proposal: Proposal,
    model: StateSpaceModel,
    rng: np.random.Generator,
    t: int,
    starts: Array,
    plain: Array,
    y: Observation,
) -> None:
    law, given = ("transition", (model, t, starts, y)) if t else ("initial", (model, y))
    name, arguments = f"sample_{law}", given if t else (model, _DRAWS, y)
    sample: Callable[[], Any] = functools.partial(
        draw, name, getattr(proposal, name), rng, *arguments
    )
    found = {name: sample()}
    require(
        isinstance(found[name], tuple) and len(found[name]) == 2,
        f"{name} must return (particles, log_ratios).",
    )
    require_fresh(name, found[name][0], sample()[0])
    if proposal.provides(mapping := f"{law}_from_uniforms"):
        u = uniforms_for(model, rng, plain)
        found[mapping] = evaluate(mapping, getattr(proposal, mapping), *given, u)
    log_plain = checked.log_observation(model, t, plain, y)
    for method, (x, log_ratios) in found.items():
        x = checked.states(method, t, x, plain.shape)
        log_weights = checked.log_densities(method, t, log_ratios, _DRAWS)
        possible = log_weights > -np.inf
        log_weights[possible] += checked.log_observation(model, t, x[possible], y)
        f, references = features(x[:500]), [(plain, log_plain)]
        if _ess(log_plain) < _ENOUGH:  # a sharp observation, where any answer would fit those
            some = x[::3][log_weights[::3] >= np.median(log_weights)]
            near = _weighted_draws_near(model, rng, t, starts, some, y)
            references = near if near and _ess(log_plain) < _FEWEST else references + near
        for others, logs in references:
            top = max(logs.max(), log_weights.max())
            ours = f(x) * np.exp(log_weights - top)[:, None]
            require(
                same_means(ours, f(others) * np.exp(logs - top)[:, None]),
                f"the log_ratios of {method} at t={t} are not log(model density / proposal "
                "density).",
            )
        require(
            _ess(log_weights) >= min(_FEWEST, _ess(log_plain) / 10),
            f"the weights from the log_ratios of {method} at t={t} are too uneven to be checked: "
            "they rest on a few draws, where the model's own do not.",
        )
    if t and proposal.provides("log_lookahead"):
        values = evaluate("log_lookahead", proposal.log_lookahead, *given)
        excluded = checked.log_densities("log_lookahead", t, values, _DRAWS) == -np.inf
        require(
            not (excluded & (log_plain > -np.inf)).any(),
            f"log_lookahead is -inf at t={t} where y is possible.",
        )


def _ess(logs: Array) -> float:
    return float(np.nan_to_num(numerics.normalize(logs)[3]))


def _weighted_draws_near(
    model: StateSpaceModel,
    rng: np.random.Generator,
    t: int,
    starts: Array,
    x: Array,
    y: Observation,
) -> list[tuple[Array, Array]]:
    """Draws round `x`, weighted by the model's densities; none if it lacks them or fails there."""
    with contextlib.suppress(ValueError, LookupError):
        if found := draws_around(rng, x, len(starts)):
            others, log_drawn = found
            logs = model.log_transition(t, starts, others) if t else model.log_initial(others)
            logs = logs + model.log_observation(t, others, y) - log_drawn
            return [(others, np.fmax(logs, -np.inf))]
    return []


def check_resampler(resampler: Resampler, *, seed: Seed = 0) -> None:
    """Check that a resampler returns n valid indices, without bias, and none of weight zero."""
    rng = np.random.default_rng(seed)
    awkward = [
        (np.array([0.0, 0.05, 0.33, 0.0, 0.12, 0.41, 0.09, 0.0]) * (1 - 1e-9), 8),
        (np.array([0.15, 0.25, 0.6]), 7),
        (np.array([0.0, 1.0, 0.0]), 1),
        (np.array([1e-300, 3e-300, 0.0, 2e-300]), 4),
    ]
    with checking(resampler, Resampler):
        for weights, n in awkward:
            draws = [draw("resample", resampler.resample, rng, weights.copy(), n)]
            draws += [np.array(resampler.resample(rng, weights.copy(), n)) for _ in range(1500)]
            require(
                {np.shape(one) for one in draws} == {(n,)},
                f"resample must return {n} indices when n is {n}.",
            )
            indices = np.array(draws)
            valid = (
                indices.dtype.kind in "iu" and indices.min() >= 0 and indices.max() < len(weights)
            )
            require(valid, f"resample must return integers from 0 to {len(weights) - 1}.")
            require(
                (weights[indices] > 0).all(),
                f"resample drew an index of weight zero from {weights}.",
            )
            counts = (indices[:, :, None] == np.arange(len(weights))).sum(axis=1)
            require_mean(
                counts, n * (weights / weights.sum()), "resample is biased: the mean count"
            )
