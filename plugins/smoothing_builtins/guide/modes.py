"""Looks for modes of the posterior that one Gaussian guide would miss.

Even weights cannot show them, as no particle goes there. A linear mean with a log-concave
observation density has one mode. For any other model the search is run again from other starts.
Where another path parts from the guide's, Laplace's approximation says which holds more mass.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smoothing_builtins.guide.fitting import LARGEST, frames
from smoothing_builtins.guide.guide import Guide, Sites
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_builtins.guide.sweeps import refine
from smoothing_builtins.guide.tracking import track
from smoothing_framework import Array

_TIMES = 48  # at which the shape of the model is probed
_REACH = 6.0  # of a probe, in sds of the prior
_REACH_LIMITS = 8, 1e8  # in sds of the posterior: past its own tails, with few points on a line
_OFFSETS = 1.5, -1.5, 0.75, -0.75, 2.5, -2.5  # of the other starts, in sds; in mirrored pairs
_UNSEEN, _DECISIVE = -20, 3  # log-odds at which another mode: does not count; replaces the old
_TOGETHER, _APART = 0.5, 2.5  # distances between two paths, in sds
_MOST_ERROR = 0.15  # RMS over time, in sds, that the missing mass would cause in the means
_MOST_MISSING = 2.0  # of the log-likelihood
_STRAINED = 2.0, 30.0  # for each noise, and in all: a sum of squares that chance does not reach
_FAR, _LIKELY = 4.0, 0.1  # a mode this many sds away, with this probability, matters at any length


class ModeSearch(NamedTuple):
    """The best guide, and what is known of the mass that it leaves out."""

    guide: Guide
    several: bool
    """Whether any other mode was seen, however light."""
    misgivings: tuple[str, ...]


def has_one_mode(observed: ObservedModel, guide: Guide) -> bool:
    """Whether the mean looks linear, and log g concave, along lines that span the prior."""
    length, d = guide.means.shape
    roots, prior_sds = frames(guide.covariances())[0], guide.flattened().sds
    for t in np.unique(np.linspace(0, length - 1, _TIMES).astype(int)).tolist():
        axes = np.linalg.eigh(roots[t].T @ guide.sites.curvatures[t] @ roots[t])[1]
        directions = np.vstack([(roots[t] @ axes).T, np.diag(guide.sds[t])])
        reach = (
            np.nan_to_num(_REACH * prior_sds[t] / guide.sds[t], nan=1.0).max().clip(*_REACH_LIMITS)
        )
        out = np.geomspace(0.5, reach, 2 + int(1.5 * np.log2(reach)))
        steps = np.concatenate([-out[::-1], [0.0], out])
        points = (guide.means[t] + steps[:, None, None] * directions).reshape(-1, d)
        if t + 1 < length:
            means = observed.probe_means(t + 1, points.copy()).reshape(len(steps), -1)
            if not np.all(np.abs(_convexity(steps, means)) <= 1):
                return False
        if observed.rows[t] is not None:
            logs = observed.probe(t, points).reshape(len(steps), -1)
            possible = logs > -LARGEST
            pieces = possible[0] + (possible[1:] & ~possible[:-1]).sum(axis=0)
            if pieces.max() > 1 or np.any(_convexity(steps, np.where(possible, logs, np.nan)) > 1):
                return False
    return True


def _convexity(steps: Array, values: Array) -> Array:
    """How far each value lies under the chord of its neighbours, over what rounding could do."""
    share = ((steps[1:-1] - steps[:-2]) / (steps[2:] - steps[:-2]))[:, None]
    chords = values[:-2] + share * (values[2:] - values[:-2])
    sizes = np.abs(values[1:-1])
    floor = 1e-12 * np.fmax.reduce(sizes.clip(0, 1), axis=None) + 1e-300
    noise = 1e-6 * np.abs(values[2:] - values[:-2]) + 1e-10 * sizes + floor
    return np.asarray((chords - values[1:-1]) / noise)


def search_modes(observed: ObservedModel, first: Sites, guide: Guide) -> ModeSearch:
    """Try other starts, and take over their better stretches, until two in a row bring nothing."""
    start, missed, quiet = Guide.solve(first), _Missed(len(guide.means)), 0
    for offset in _OFFSETS:
        sites, gained = track(observed, offset), 0.0
        if _distances(start, Guide.solve(sites)).max() > _APART / 2:
            guide, gained = _merged(observed, guide, refine(observed, sites), missed)
        quiet = quiet + 1 if gained < _MOST_ERROR**2 / 2 else 0
        if quiet == 2:
            return ModeSearch(guide, missed.any, missed.misgivings())
    unsettled = "The posterior has several modes, and new starts kept finding better ones."
    return ModeSearch(guide, True, (unsettled,))


def judged_by_noises(search: ModeSearch) -> ModeSearch:
    """With a misgiving if the guide's path takes far larger steps than the model allows.

    Under a true model, the mean of each standard noise has a square of under 1 on average.
    """
    count = np.count_nonzero(search.guide.sites.roots.any(axis=1))
    squares = np.square(search.guide.noises).sum()
    if search.misgivings or squares <= _STRAINED[0] * count + _STRAINED[1]:
        return search
    strained = (
        f"The guide's path takes steps {np.sqrt(squares / count):.2g} times as large as the "
        "model's noise. It may follow a false mode, or the model may not fit the data."
    )
    return ModeSearch(search.guide, True, (strained,))


def from_path(observed: ObservedModel, guide: Guide, path: Array) -> Guide:
    """The guide, with the better stretches of one that starts from this (T + 1, d) path."""
    inverses = frames(guide.covariances())[1]
    pins = inverses.mT @ inverses  # as if the path were seen, as sharply as the guide knows its own
    means = [observed.start, *(observed.means(t, x[None])[0] for t, x in enumerate(path[:-1], 1))]
    old = guide.sites
    sites = Sites(path, pins, pins, np.zeros_like(path), np.array(means), old.slopes, old.roots)
    return _merged(observed, guide, refine(observed, sites), _Missed(len(path)))[0]


def _merged(
    observed: ObservedModel, guide: Guide, other: Guide, missed: "_Missed"
) -> tuple[Guide, float]:
    """The guide with the other's heavier stretches, and about how much squared error that saves."""
    advantages = _evidence(observed, other) - _evidence(observed, guide)
    gaps = np.nan_to_num((other.means - guide.means) / guide.sds, posinf=0, neginf=0) ** 2
    better = np.zeros(len(gaps), bool)
    for stretch in _stretches(_distances(guide, other)):
        advantage = np.nan_to_num(advantages[stretch].sum(), nan=0.0)
        better[stretch] |= advantage > 0
        missed.add(stretch, advantage, gaps[stretch])
    if better.any():
        guide = refine(observed, _spliced(guide.sites, other.sites, better))
    return guide, float(np.mean(better * np.minimum(gaps.mean(axis=1), 1.0)))


class _Missed:
    """The harm, at each time, of leaving out the lighter of two modes."""

    def __init__(self, length: int) -> None:
        self._harms = np.zeros((3, length))  # squared error, log-likelihood, whether it is far
        self.any = False

    def add(self, stretch: slice, advantage: float, gaps: Array) -> None:
        """Another mode with these log-odds, and these squared distances in each coordinate."""
        self.any |= bool(advantage > _UNSEEN)
        if advantage >= _DECISIVE:  # what was missed beside the old path is as light as that path
            self._harms[:, stretch] = 0.0
        lesser = 1 / (1 + np.exp(abs(advantage)))
        errors = (lesser**2 * gaps / (1 + lesser * (1 - lesser) * gaps)).mean(axis=1)
        lost = np.full(len(gaps), -np.log1p(-lesser) / len(gaps))
        far = (lesser > _LIKELY) & (gaps.mean(axis=1) > _FAR**2)
        self._harms[:, stretch] = np.maximum(self._harms[:, stretch], [errors, lost, far])

    def misgivings(self) -> tuple[str, ...]:
        """A sentence, if the harm matters."""
        errors, lost, far = self._harms
        if errors.mean() <= _MOST_ERROR**2 and lost.sum() <= _MOST_MISSING and not far.any():
            return ()
        return (
            f"The posterior has several modes, as near t={errors.argmax()}, and the guide follows "
            "only one. If they mirror each other, rule out all but one in the model.",
        )


def _distances(guide: Guide, other: Guide) -> Array:
    """Between their means, at each time, in the first one's spread."""
    inverses = frames(guide.covariances())[1]
    return np.asarray(
        np.linalg.norm(inverses @ (other.means - guide.means)[:, :, None], axis=(1, 2))
    )


def _stretches(distances: Array) -> Iterator[slice]:
    """The runs of times over which two paths part and meet again."""
    edges = np.flatnonzero(np.diff(distances > _TOGETHER, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        if distances[start:stop].max() > _APART:
            yield slice(max(start - 1, 0), stop + 1)


def _evidence(observed: ObservedModel, guide: Guide) -> Array:
    """Each time's part in Laplace's approximation of the log of the mass near the guide's means."""
    logs = guide.log_volumes - 0.5 * (guide.noises**2).sum(axis=1)
    for t, y in enumerate(observed.rows):
        if y is not None:
            logs[t] += observed.probe(t, np.tile(guide.means[t], (2, 1)))[0]
    return np.asarray(logs)


def _spliced(sites: Sites, other: Sites, where: Array) -> Sites:
    """`sites`, with the other's at those times. A mean's line goes with the time before it."""
    after = np.roll(where, 1)
    masks = [where] * 4 + [after] * 2 + [where]
    arrays = zip(masks, sites, other, strict=True)
    return Sites._make(np.where(m.reshape(-1, *[1] * (a.ndim - 1)), b, a) for m, a, b in arrays)
