"""Quantile residuals (Dunn and Smyth, 1996) of the one-step predictions."""

from collections.abc import Iterable, Iterator

import numpy as np

from smoothing_framework.engine.summaries import draws
from smoothing_framework.engine.summaries.fitted import (
    draw_observations,
    linear_view,
    require_sampler,
)
from smoothing_framework.errors import ComponentError
from smoothing_framework.interfaces.filters.circular import direction, near
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.traits import angles_of
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.numerics.arrays import Array

_FEW = 20  # draws beyond a value; with fewer, the density measures the tail better
_FEW_TERMS = 5  # a sum that so few states carry has missed the states further out
_AGREEMENT = 4  # Poisson sds, within which the count of draws must confirm the density's tail
_NEGLIGIBLE = 1e-9  # of the density at the value: the rest of the tail no longer counts
_TAIL_STEPS, _GROWTH = 40, 1.25  # which reach 3,000 sds past the value
_TINY = 1e-300  # so no residual is beyond 37


def predictive_cdfs(
    forward: ForwardPass,
    laws: Iterable[tuple[Array, Array]],
    rng: np.random.Generator,
    predicted: bool,
    n_runs: int,
) -> Array:
    """(3, *the data's shape): the chances of a value under, at and over each one that was seen.

    `laws` are the predicted ones, or else the filtered ones, of one of `n_runs` replicates.
    """
    model, values = forward.problem.model, forward.observations.values
    require_sampler(model, ".residuals()")
    forward.verify()
    size = values.size + len(values) * forward.first.particles[0].size
    n = draws.count_for(size, forward.problem.n_particles, n_runs)
    angles = angles_of(model, "observation_angles", values[0].size)
    found = np.full((3, len(values), values[0].size), np.nan)
    skipped = forward.solved.unpredictable() if forward.solved else None
    for t, (x, weights) in enumerate(laws if predicted else _predictions(forward, laws, rng, n)):
        y = values[t].ravel()
        if np.isnan(y).all() or (skipped is not None and skipped[t]):
            continue
        if view := linear_view(model, t):
            found[:, t] = _gaussian_cdfs(x.reshape(len(x), -1) @ view[0].T, view[1], weights, y)
        else:
            equal = draws.resampled(rng, x, weights, n) if predicted else x
            drawn = draw_observations(forward, rng, t, equal).reshape(n, -1)
            found[:, t] = _empirical_cdfs(forward, t, (x, weights), drawn, angles)
    return np.where(np.isnan(values), np.nan, found.reshape(3, *values.shape))


def normal_scores(found: Array, rng: np.random.Generator) -> Array:
    """A value that has a chance of its own is put at a random place within that chance."""
    from scipy.special import ndtri

    share = rng.random(found[1].shape)
    under, over = found[0] + share * found[1], found[2] + (1 - share) * found[1]
    return np.asarray(np.sign(over - under) * ndtri(np.clip(np.minimum(under, over), _TINY, 0.5)))


def _predictions(
    forward: ForwardPass, filtered: Iterable[tuple[Array, Array]], rng: np.random.Generator, n: int
) -> Iterator[tuple[Array, Array]]:
    model, equal = forward.problem.model, np.full(n, 1 / n)
    yield checked.sample_initial(model, rng, n), equal
    for t, law in zip(range(1, len(forward)), filtered, strict=False):
        yield checked.sample_transition(model, rng, t, draws.resampled(rng, *law, n)), equal


def _gaussian_cdfs(means: Array, variances: Array, weights: Array, y: Array) -> Array:
    from scipy.special import ndtr

    scores = (np.nan_to_num(y) - means) / np.sqrt(variances)
    centre = weights @ scores
    side = np.where(centre > 0, -1, 1)
    shares = weights[:, None] * ndtr(side * scores)
    # Past the last of the states, the points miss most of the tail; a normal law stands in.
    normal = ndtr(-abs(centre) / np.sqrt(1 + weights @ (scores - centre) ** 2))
    tail = np.maximum(shares.sum(axis=0), normal * _has_few_terms(shares))
    return np.array(
        [np.where(side > 0, tail, 1 - tail), 0 * tail, np.where(side > 0, 1 - tail, tail)]
    )


def _empirical_cdfs(
    forward: ForwardPass, t: int, law: tuple[Array, Array], drawn: Array, angles: tuple[int, ...]
) -> Array:
    y, n = forward.observations.values[t].reshape(1, -1), len(drawn)
    if angles:
        centre = direction(drawn, np.full(n, 1 / n))
        drawn, y = near(drawn, centre, angles), near(y, centre, angles)
    counts = np.array([(drawn < y).sum(axis=0), (drawn == y).sum(axis=0), (drawn > y).sum(axis=0)])
    found = (counts + np.array([[0.5], [0], [0.5]])) / (n + 1)
    if y.size == 1 and not angles and (beyond := counts[1] + min(counts[0], counts[2])) < _FEW:
        side = 0 if counts[0] < counts[2] else 2
        at, tail = _tail(forward, t, *law, drawn[:, 0], side - 1)
        # The density may have other modes, or misbehave out there: the draws must not deny it.
        if abs(n * (at + tail) - beyond) < _AGREEMENT * np.sqrt(beyond + 1):
            found[1], found[side], found[2 - side] = at, tail, 1 - at - tail
    return np.asarray(found)


def _tail(
    forward: ForwardPass, t: int, x: Array, weights: Array, drawn: Array, sign: int
) -> tuple[float, float]:
    """The chance of the value itself, and of those beyond it, from the predictive density."""
    series = forward.observations
    y, whole = series.values[t].item(), bool((drawn % 1 == 0).all())
    unit = np.subtract(*np.quantile(drawn, [0.75, 0.25])) / 10
    gaps = np.cumsum(np.r_[0, unit * _GROWTH ** np.arange(_TAIL_STEPS)])
    if whole:
        gaps = np.unique(np.r_[np.arange(8), np.rint(gaps)])
    heights: list[float] = []
    listed = forward.solved is not None and x.dtype.kind != "f"  # so no state lies further out
    for point in y + sign * gaps:
        row = np.full(
            series.values[t].shape, point, np.int64 if series.integers and whole else float
        )[()]
        try:
            with np.errstate(all="ignore"):
                each = weights * np.exp(checked.log_observation(forward.problem.model, t, x, row))
        except (ComponentError, ValueError, LookupError, ArithmeticError):  # past the support
            each = np.zeros(1)
        if not (heights or listed) and _has_few_terms(each):  # past the last of the states
            return 0.0, np.nan
        heights.append(each.sum())
        if heights[-1] < _NEGLIGIBLE * heights[0] or not heights[-1]:
            break
    logs, widths = np.log(np.maximum(heights, _TINY)), np.diff(gaps[: len(heights)])
    slopes = np.diff(logs) / np.where(widths > 0, widths, 1)
    slopes = np.where(abs(slopes * widths) < 1e-6, -1e-6 / np.maximum(widths, _TINY), slopes)
    # Between the points the density falls exponentially; a count's sum is then geometric.
    pieces = (
        np.exp(logs[:-1]) * np.expm1(slopes * widths) / (-np.expm1(-slopes) if whole else slopes)
    )
    return heights[0] if whole else 0.0, float(pieces.sum())


def _has_few_terms(shares: Array) -> Array:
    """Whether a few of the rows carry each column's sum."""
    return np.asarray(shares.sum(axis=0) <= _FEW_TERMS * shares.max(axis=0))
