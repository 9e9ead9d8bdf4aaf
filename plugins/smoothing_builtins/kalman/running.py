"""A functional's smoothed sum on a stream, as a function of the z of `square_root`.

A term that is quadratic in the states is quadratic in z, and stays so at every later step (Elliott
and Krishnamurthy, 1999). Any other term waits, with the joint law of its states and z, until the
state has forgotten it. A line through N draws then stands for it.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import kernels
from smoothing_builtins.kalman.laws import matched_normals
from smoothing_builtins.kalman.square_root import Backward
from smoothing_framework import Array

_FORGOTTEN = 0.01  # the share of a variance that z explains; a line's error is its square
_WAITING = 20, 200  # the least and the most terms that may wait
_WAITING_NUMBERS = 2**20  # in their covariances, which sets that count
_QUADRATIC = 1e-8  # a third difference of h, over its size, that is only rounding
_MOST_MISSED = 0.25  # of the terms' sd, by the lines
_STANDARD_ERRORS = 5.0  # by which the draws must show that


class Given(NamedTuple):
    """States given z: N(mean + slope z, cov). There may be a first axis of terms."""

    mean: Array
    slope: Array
    cov: Array

    def after(self, backward: Backward) -> "Given":
        """Given the next z."""
        noise = self.slope @ backward.noise
        mean, cov = self.mean + self.slope @ backward.shift, self.cov + noise @ noise.mT
        return Given(mean, self.slope @ backward.slope, cov)

    def last(self, size: int) -> "Given":
        """Its last coordinates."""
        return Given(self.mean[-size:], self.slope[-size:], self.cov[-size:, -size:])

    def is_forgotten(self, n_flat: int) -> bool:
        """Whether later data have next to nothing to add."""
        if n_flat and self.slope[:, -n_flat:].any():
            return False
        return bool(np.all(np.square(self.slope).sum(axis=1) <= _FORGOTTEN * self.cov.diagonal()))


class Quadratic(NamedTuple):
    """constant + slope z + z'curvature z. The axes of z come last; a line has no curvature."""

    constant: Array
    slope: Array
    curvature: Array | None = None

    def after(self, backward: Backward) -> "Quadratic":
        """Its mean, given the next z."""
        (constant, slope, curvature), (shift, turn, noise) = self, backward
        if curvature is None:
            return Quadratic(constant + slope @ shift, slope @ turn)
        pull = curvature @ shift
        constant = constant + (slope + pull) @ shift + ((curvature @ noise) * noise).sum((-2, -1))
        return Quadratic(constant, (slope + 2 * pull) @ turn, turn.T @ curvature @ turn)

    def plus(self, other: "Quadratic | None", t: int) -> "Quadratic":
        """The sum, where None is the empty one."""
        if other is None:
            return self
        curvatures = [one for one in (self.curvature, other.curvature) if one is not None]
        constant = sf.add_term(np.asarray(other.constant), np.asarray(self.constant), t)
        curvature = functools.reduce(np.add, curvatures) if curvatures else None
        return Quadratic(constant, self.slope + other.slope, curvature)

    def mean(self, n_flat: int) -> Array:
        """With the diffuse entries of z at zero."""
        if self.curvature is None:
            return self.constant
        diagonal = self.curvature.diagonal(0, -2, -1)
        return np.asarray(self.constant + diagonal[..., : diagonal.shape[-1] - n_flat].sum(-1))


@attrs.frozen(eq=False)
class RunningSum:
    """The recursion of one functional. Its arrays are those whose names start with `prefix`."""

    functional: sf.AdditiveFunctional
    prefix: str
    shape: tuple[int, ...]
    n: int

    def update(
        self,
        rng: np.random.Generator,
        t: int,
        old: Mapping[str, Array],
        backward: Backward,
        states: Given,
        n_flat: int,
        vague: bool,
    ) -> dict[str, Array]:
        """Add the term of these states. After a `vague` start the first terms all wait, since h at
        such states would leave too few digits."""
        total, waiting = self._read(old)
        total, waiting = total and total.after(backward), waiting and waiting.after(backward)
        new = {name: old.get(self.prefix + name, np.zeros(2)) for name in ("spreads", "noises")}
        times = old.get(self.prefix + "times", np.zeros(0, int))
        most = np.clip(_WAITING_NUMBERS // states.cov.size, *_WAITING)
        if self.prefix + "changed" in old or self._has_changed(t - 1, old):
            new["changed"] = np.array(True)
        if self.functional.is_state:
            line = states.mean.reshape(self.shape), states.slope.reshape(*self.shape, -1)
            total = Quadratic(*line).plus(total, t)
        elif not (vague and t < most) and (term := self._exact(rng, t, states)):
            total = term.plus(total, t)
        else:
            new |= {"point": states.mean, "value": self._h(t, states.mean[None])}
            parts = zip(waiting or (one[None][:0] for one in states), states, strict=True)
            waiting = Given(*(np.concatenate([stack, one[None]]) for stack, one in parts))
            times = np.append(times, t)
        for first, oldest in self._each(times, waiting):
            if t - first < most and not oldest.is_forgotten(n_flat):
                break
            if not (term := self._exact(rng, first, oldest)):
                term, products = self._line(rng, first, oldest)
                noises = 2 * products.var(axis=1) / products.shape[1]  # the draws are mirrored
                new["spreads"] = new["spreads"].reshape(2, -1) + products.mean(axis=1)
                new["noises"] = new["noises"].reshape(2, -1) + noises
            total, times = term.plus(total, first), times[1:]
        if total:
            new |= {name: part for name, part in total._asdict().items() if part is not None}
        if waiting and len(times):
            new |= {f"waiting_{k}": part[-len(times) :] for k, part in enumerate(waiting)}
            new["times"] = times
        return {self.prefix + name: np.asarray(part) for name, part in new.items()}

    def estimate(self, rng: np.random.Generator, now: sf.Statistics, n_flat: int) -> Array | None:
        """The sum, with the terms that wait."""
        total, waiting = self._read(now)
        found = None if total is None else np.asarray(total.mean(n_flat))
        for t, states in self._each(now.get(self.prefix + "times", np.zeros(0)), waiting):
            proper = states.slope[:, : states.slope.shape[1] - n_flat]
            root = np.hstack([proper, kernels.square_root(states.cov)])
            x = states.mean + matched_normals(rng, self.n, root.shape[1]) @ root.T
            found = sf.add_term(found, self._h(t, x).mean(axis=0), t)
        return found

    def misgivings(self, now: sf.Statistics) -> Iterator[str]:
        """Reasons to distrust the sum, as sentences."""
        if self.prefix + "changed" in now:
            yield (
                "The functional's h gave another value for the same time and states. On a stream, "
                "kalman may call it again for earlier times; smoother='paris' does not."
            )
        missed, whole = now.get(self.prefix + "spreads", (0, 0))
        noise, _ = now.get(self.prefix + "noises", (0, 0))
        if np.any(missed > _MOST_MISSED**2 * whole + _STANDARD_ERRORS * np.sqrt(noise)):
            yield (
                "The functional is not quadratic, in a part of the state that is never forgotten, "
                "so its estimate is rough. sf.smooth has no such limit."
            )

    def _read(self, arrays: sf.Statistics) -> tuple[Quadratic | None, Given | None]:
        total = [arrays[key] for name in Quadratic._fields if (key := self.prefix + name) in arrays]
        waiting = [arrays[key] for k in range(3) if (key := f"{self.prefix}waiting_{k}") in arrays]
        return Quadratic(*total) if total else None, Given(*waiting) if waiting else None

    @staticmethod
    def _each(times: Array, waiting: Given | None) -> Iterator[tuple[int, Given]]:
        for t, *parts in zip(times.tolist(), *waiting or (), strict=True):
            yield t, Given(*parts)

    def _h(self, t: int, x: Array) -> Array:
        states = x.reshape(len(x), self.functional.lag + 1, *self.shape).swapaxes(0, 1)
        return self.functional.evaluate(t, list(states))

    def _has_changed(self, t: int, old: sf.Statistics) -> bool:
        if (point := old.get(self.prefix + "point")) is None:
            return False
        return not np.allclose(self._h(t, point[None]), old[self.prefix + "value"], atol=0)

    def _exact(self, rng: np.random.Generator, t: int, states: Given) -> Quadratic | None:
        """The term's mean given z, by differences; None unless h is quadratic along N / 4 lines."""
        noise, n = kernels.square_root(states.cov).T, states.slope.shape[1]
        root = np.vstack([states.slope.T, noise])
        ends = rng.standard_normal((2, max(self.n // 4, 25), len(root))) @ root
        lines = states.mean + ends[0] + np.linspace(0, 1, 4)[:, None, None] * (ends[1] - ends[0])
        values = np.array(np.split(self._h(t, np.vstack(lines)), 4))
        if np.any(np.abs(np.diff(values, 3, axis=0)) > _QUADRATIC * np.abs(values).max((0, 1))):
            return None
        sf.require_memory(32 * n * n * values[0, 0].size, "The exact sum of this functional")
        i, j = np.triu_indices(n, 1)
        gaps = np.vstack([0 * states.mean, root, -root, root[i] + root[j]])
        values = self._h(t, states.mean + gaps)
        centre, gains = values[0], np.moveaxis(values[1:] - values[0], 0, -1)
        ahead, behind, corners = np.split(gains, [len(root), 2 * len(root)], axis=-1)
        bends, curvature = (ahead + behind) / 2, np.zeros((*centre.shape, n, n))
        curvature[..., i, j] = curvature[..., j, i] = (corners - ahead[..., i] - ahead[..., j]) / 2
        curvature[..., range(n), range(n)] = bends[..., :n]
        return Quadratic(centre + bends[..., n:].sum(-1), (ahead - bends)[..., :n], curvature)

    def _line(self, rng: np.random.Generator, t: int, states: Given) -> tuple[Quadratic, Array]:
        """The term's regression on z; and (2, draws, entries), whose means are the variance that z
        explains beyond that, and the term's whole variance."""
        noise, n = kernels.square_root(states.cov).T, states.slope.shape[1]
        z, w = np.split(matched_normals(rng, self.n, n + 2 * len(noise)), [n], axis=1)
        means = states.mean + z @ states.slope.T
        twins = np.array([self._h(t, means + one @ noise) for one in np.split(w, 2, axis=1)])
        constant = twins.mean(axis=(0, 1))
        slope = np.tensordot(twins.mean(axis=0), z, (0, 0)) / len(z)
        left = twins - constant - np.moveaxis(slope @ z.T, -1, 0)
        products = np.array([left[0] * left[1], np.square(twins - constant).mean(axis=0)])
        return Quadratic(constant, slope), products.reshape(2, len(z), -1)
