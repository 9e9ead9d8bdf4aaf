"""Quadrature for any model with a real, scalar state."""

from typing import Any

import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.errors import (
    ImpossibleObservationError,
    IncompatibleError,
    InputError,
    LimitError,
)
from smoothing_framework.exact.grid import GridResult
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.spelling import suggests_keywords

_FIRST_POINTS, _MAX_POINTS, _MAX_ROUNDS = 64, 4000, 40


@suggests_keywords
def quadrature(
    model: StateSpaceModel,
    observations: Any,
    *,
    bounds: tuple[float, float] | None = None,
    n_points: int | None = None,
    tolerance: float = 1e-5,
) -> GridResult:
    """Smooth on an even grid, by the midpoint rule, at a cost of T n_points^2.

    Without `bounds`, the range starts from simulated paths and grows until its ends hold no mass.
    Without `n_points`, the grid is refined until the log-likelihood moves by less than `tolerance`,
    and each smoothed mean by less than that many standard deviations. For a state with bounded
    support, pass the support as `bounds`.
    """
    model = registry.resolve(StateSpaceModel, model)
    series = Observations.read(observations, model)
    model.require("log_initial", needed_by="quadrature")
    model.check_transition_density(range(1, len(series)), "quadrature")
    if not tolerance > 0:
        raise InputError(f"tolerance must be positive; got {tolerance}.")
    lower, upper = _first_range(model, len(series), bounds)
    size = _FIRST_POINTS if n_points is None else as_count("n_points", n_points, minimum=2)
    coarser = None
    for _ in range(_MAX_ROUNDS):
        width = (upper - lower) / size
        try:
            result = GridResult(model, series, lower + width * (np.arange(size) + 0.5), width)
        except ImpossibleObservationError:  # a coarse grid can step over a narrow support
            if n_points or size * 3 // 2 > _MAX_POINTS:
                raise
            size = size * 3 // 2
            continue
        below, above = (0.0, 0.0) if bounds else _mass_at_ends(result)
        if max(below, above) > 1e-3 * tolerance:
            extra = (upper - lower) / 2
            lower -= extra * (below > 1e-3 * tolerance)
            upper += extra * (above > 1e-3 * tolerance)
            coarser, size = None, n_points or int((upper - lower) / width)
        elif n_points or (coarser and _change(coarser, result) < tolerance):
            return result
        else:
            coarser, size = result, size * 3 // 2
        if not n_points and size > _MAX_POINTS:
            break
    raise LimitError(
        f"quadrature did not settle within {_MAX_POINTS} points on [{lower:.4g}, {upper:.4g}]. "
        "Pass bounds=(lower, upper) around the posterior, and n_points or a larger tolerance."
    )


def _first_range(
    model: StateSpaceModel, length: int, bounds: tuple[float, float] | None
) -> tuple[float, float]:
    rng = np.random.default_rng(0)
    x = checked.sample_initial(model, rng, 200)
    if x.ndim != 1:
        raise IncompatibleError(f"quadrature needs a scalar state; this has shape {x.shape[1:]}.")
    lower, upper = x.min(), x.max()
    for t in range(1, min(length, 2) if bounds else length):
        x = checked.sample_transition(model, rng, t, x)
        lower, upper = min(lower, x.min()), max(upper, x.max())
    if x.dtype.kind != "f":
        raise IncompatibleError("The state is an integer: use sf.exact.forward_backward.")
    if bounds is None:
        margin = (upper - lower) / 2 or 1.0
        return float(lower - margin), float(upper + margin)
    if not (np.shape(bounds) == (2,) and -np.inf < bounds[0] < bounds[1] < np.inf):
        raise InputError(f"bounds must be two finite numbers, the lower first; got {bounds}.")
    return bounds


def _mass_at_ends(result: GridResult) -> Array:
    laws = result.predicted, result.filtered, result.smoothed
    masses: Array = np.max([law.probabilities[:, [0, -1]] for law in laws], axis=(0, 1))
    return masses


def _change(coarse: GridResult, fine: GridResult) -> float:
    moves = np.abs(fine.smoothed.mean - coarse.smoothed.mean)
    sds = np.sqrt(fine.smoothed.variance) + np.finfo(float).tiny ** 0.5
    return max(abs(fine.log_likelihood - coarse.log_likelihood), float((moves / sds).max()))
