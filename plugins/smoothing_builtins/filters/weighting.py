"""The importance weights of the auxiliary filter, whatever draws the particles.

`log_ratios` is log(model density / proposal density) at each particle; None if the model drew them.
"""

import math
from typing import NamedTuple

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.filters import kernels
from smoothing_framework import Array, checked


class Lookahead(NamedTuple):
    """The adjustment weights theta, and the previous particles reweighted by them."""

    log_values: Array
    adjusted: sf.ParticleSet


def proposed(
    method: str, t: int, returned: object, shape: tuple[int, ...] | int
) -> tuple[Array, Array]:
    """The (particles, log_ratios) that a proposal's `method` returned, checked."""
    method = f"The proposal's {method}"
    if not (isinstance(returned, tuple) and len(returned) == 2):
        raise sf.ComponentError(f"{method} must return (particles, log_ratios) at t={t}.")
    x = checked.states(method, t, returned[0], shape)
    return x, checked.log_densities(method, t, returned[1], len(x))


def look_ahead(
    model: sf.StateSpaceModel,
    proposal: sf.Proposal | None,
    widen: float,
    previous: sf.ParticleSet,
    y: sf.Observation | None,
) -> Lookahead | None:
    """The first-stage weights w theta, if there are any.

    `widen` puts exp(widen z^2 / 2) in theta, which divides the variance of a Gaussian cloud by
    1 - widen. The second-stage weights undo it, so only the particles' places change.
    """
    x_prev, found = previous.particles, None
    if proposal is not None and y is not None and proposal.provides("log_lookahead"):
        t = previous.t + 1
        returned = proposal.log_lookahead(model, t, x_prev.copy(), checked.own(y))
        found = _adjust(
            previous, checked.log_densities("log_lookahead", t, returned, len(x_prev), y)
        )
    if widen:
        cloud = previous if found is None else found.adjusted
        logs = kernels.log_widening(x_prev, cloud.weights, cloud.log_weights, widen)
        found = _adjust(previous, logs if found is None else logs + found.log_values)
    return found


def _adjust(previous: sf.ParticleSet, logs: Array) -> Lookahead:
    adjusted = sf.ParticleSet.weigh(
        previous.t + 1, previous.particles, logs, ancestors=None, log_carried=previous.log_weights
    )
    return Lookahead(logs, adjusted)


def weigh(
    model: sf.StateSpaceModel,
    t: int,
    x: Array,
    log_ratios: Array | None,
    y: sf.Observation | None,
    log_carried: Array | None = None,
    ancestors: Array | None = None,
    lookahead: Lookahead | None = None,
) -> sf.ParticleSet:
    """Weights m g / (theta p); or w m g / p if the old weights are carried, as theta cancels."""
    if y is None:
        logs = np.zeros(len(x))
    elif log_ratios is None:
        logs = checked.log_observation(model, t, x, y)
    else:
        logs = _observe_where_possible(model, t, x, log_ratios, y)
    if log_carried is not None:
        return sf.ParticleSet.weigh(t, x, logs, ancestors=None, log_carried=log_carried)
    log_scale, selection_ess = -math.log(len(x)), math.inf
    if lookahead is not None and ancestors is not None:
        logs -= lookahead.log_values.take(ancestors)
        log_scale += lookahead.adjusted.log_evidence
        selection_ess = lookahead.adjusted.ess
    return sf.ParticleSet.weigh(
        t, x, logs, ancestors=ancestors, log_scale=log_scale, selection_ess=selection_ess
    )


def _observe_where_possible(
    model: sf.StateSpaceModel, t: int, x: Array, log_ratios: Array, y: sf.Observation
) -> Array:
    """A proposal may leave the model's support, where the model's methods need not be defined.

    Such particles keep their weight of zero, and are moved to a state that the model accepts.
    """
    if sf.numerics.count_non_finite(log_ratios):
        impossible = log_ratios == -np.inf
        if impossible.all():
            return log_ratios
        x[impossible] = x[impossible.argmin()]
    log_ratios += checked.log_observation(model, t, x, y)
    return log_ratios
