"""A model's transitions: their matrices, and how fine a mesh they need."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid.densities import Densities
from smoothing_builtins.grid.matrices import GaussianMatrix, GeneralMatrix, TransitionMatrix
from smoothing_framework import Array, checked

_SOURCES, _DRAWS = 24, 16  # with which a transition that is not Gaussian is measured
_CAREFUL_DRAWS = 512  # where the spread enters an answer, and does not only place the nodes
_SD_PER_IQR = 0.75  # about a Gaussian's, 1 / 1.35
_AT_AN_EDGE = 4.0  # the second difference of a log-density that ends within one spread


class Shape(NamedTuple):
    """Of the transition from each of some sorted states."""

    centres: Array
    spreads: Array
    leaving: Array
    """The curvature of the log-density in the state that is left."""
    arriving: Array
    """And in the state that is reached."""


@attrs.define(eq=False, slots=False)
class Transitions(ABC):
    """`t` is always the time that a transition leads to."""

    densities: Densities

    compiled = False
    """Whether a step's cost is linear in the nodes. If not, it calls the density on all pairs."""
    most_nodes = 2000
    """Of a mesh. It bounds the time of a step, and so is higher where that is linear."""

    @staticmethod
    def of(densities: Densities) -> "Transitions":
        """The quickest kind that the model allows."""
        law = densities.structure.transition
        return (_Linear if law.linear else _Gaussian if law.gaussian else _General)(densities)

    @abstractmethod
    def matrix(self, t: int, sources: Array, targets: Array) -> TransitionMatrix:
        """The matrix of one transition."""

    @abstractmethod
    def repeats(self, times: range, x: Array) -> list[tuple[range, TransitionMatrix]]:
        """The matrices from these nodes to themselves, each with the times that share it."""

    @abstractmethod
    def shape(self, t: int, x: Array, careful: bool = False) -> Shape:
        """Exact for a Gaussian transition, and otherwise from a few draws, or many."""

    def curves(self, t: int, x: Array) -> list[Array]:
        """Functions of the state that is left, whose curvature and jumps a mesh must follow."""
        return []


class _Gaussian(Transitions):
    compiled, most_nodes = True, 8000

    @functools.cached_property
    def sds(self) -> Array:
        model = cast(sf.GaussianTransitionModel, self.densities.model)
        if model.provides("transition_cov"):
            variances = self._scalars("transition_cov", model.transition_cov)
        else:
            variances = self._scalars(
                "transition_factors", lambda t: model.transition_factors(t).matrix
            )
        for t in np.flatnonzero(~((variances > 0) & (variances < np.inf)))[:1].tolist():
            model.check_transition_density(range(t, t + 1), "grid")  # raises
        return np.sqrt(variances)

    def means(self, t: int, x: Array) -> Array:
        model, own = cast(sf.GaussianTransitionModel, self.densities.model), self.densities.own(x)
        means = checked.numbers("transition_mean", t, model.transition_mean(t, own))
        if means.shape != own.shape:
            checked.states("transition_mean", t, means, own.shape)  # raises
        if sf.numerics.count_non_finite(means := np.asarray(means, np.float64).reshape(-1)):
            self.densities.undefined.add(t)
        return means

    def matrix(self, t: int, sources: Array, targets: Array) -> TransitionMatrix:
        return GaussianMatrix(self.means(t, sources), targets, self.sds[t])

    def repeats(self, times: range, x: Array) -> list[tuple[range, TransitionMatrix]]:
        same = self._same_means(times, x) & (np.diff(self.sds[times.start : times.stop]) == 0)
        ends = [times.start, *(times.start + 1 + np.flatnonzero(~same)).tolist(), times.stop]
        return [(range(a, b), self.matrix(a, x, x)) for a, b in itertools.pairwise(ends)]

    def _same_means(self, times: range, x: Array) -> Array:
        if not self.densities.structure.reads_time("transition_mean"):
            return np.ones(len(times) - 1, bool)
        method = cast(sf.GaussianTransitionModel, self.densities.model).transition_mean
        table = self.densities.copies(x, len(times))
        for t, row in zip(times, table, strict=True):
            row[:] = method(t, row)
        table = table.reshape(len(times), -1).view(np.int64)  # so that NaN equals NaN
        return np.asarray((table[1:] == table[:-1]).all(axis=1))

    def shape(self, t: int, x: Array, careful: bool = False) -> Shape:
        means, sd, slopes = self.means(t, x), self.sds[t], np.zeros(len(x) + 1)
        slopes[1:-1] = np.fmax(np.abs((means[1:] - means[:-1]) / (x[1:] - x[:-1])), 0.0)
        leaving = (np.maximum(slopes[1:], slopes[:-1]) / sd) ** 2
        return Shape(means, np.full(len(x), sd), leaving, np.full(len(x), sd**-2))

    def curves(self, t: int, x: Array) -> list[Array]:
        return [self.means(t, x) / self.sds[t]]

    def _scalars(self, name: str, method: Callable[[int], float | Array]) -> Array:
        """What the model's method of this name gives at each time, with 1 at t = 0."""
        values = np.ones(len(self.densities.rows))
        times = range(1, len(values))[: None if self.densities.structure.reads_time(name) else 1]
        values[1:] = [v if type(v) is float else np.asarray(v).item() for v in map(method, times)]
        return values


class _Linear(_Gaussian):
    @functools.cached_property
    def slopes(self) -> Array:
        model = cast(sf.LinearTransitionModel, self.densities.model)
        slopes = self._scalars("linear_transition", model.linear_transition)
        self.densities.undefined.update(np.flatnonzero(~np.isfinite(slopes)).tolist())
        return slopes

    def means(self, t: int, x: Array) -> Array:
        return np.asarray(self.slopes[t] * x)

    def _same_means(self, times: range, x: Array) -> Array:
        return np.asarray(np.diff(self.slopes[times.start : times.stop]) == 0)

    def curves(self, t: int, x: Array) -> list[Array]:
        return []


class _General(Transitions):
    def matrix(self, t: int, sources: Array, targets: Array) -> TransitionMatrix:
        return GeneralMatrix(self.densities, t, sources, targets)

    def repeats(self, times: range, x: Array) -> list[tuple[range, TransitionMatrix]]:
        """Times share a matrix if they agree on a few pairs for each node; on all, if finite."""
        n, own = len(x), np.arange(len(x))
        offsets = own if n <= _SOURCES or x.dtype.kind != "f" else np.array([0, 1, -3, n // 3])
        pairs = np.tile(x, len(offsets)), x[(offsets[:, None] + own).ravel() % n]
        found: list[tuple[range, TransitionMatrix]] = []

        varies = self.densities.structure.reads_time("log_transition")

        def sample(t: int) -> bytes:
            return self.densities.log_transition(t, *pairs).tobytes() if varies else b""

        for _, group in itertools.groupby(times, sample):
            first, *rest = group
            matrix = GeneralMatrix(self.densities, first, x, x)
            matrix.kept = matrix.dense() if len(rest) > n // _SOURCES else None
            found.append((range(first, first + 1 + len(rest)), matrix))
        return found

    def shape(self, t: int, x: Array, careful: bool = False) -> Shape:
        count = _CAREFUL_DRAWS if careful else _DRAWS
        chosen = np.unique(np.linspace(0, len(x) - 1, _SOURCES).astype(int))
        sources = x[chosen].repeat(count)
        returned = self.densities.model.sample_transition(
            np.random.default_rng(0), t, self.densities.own(sources)
        )
        draws = np.sort(checked.numbers("sample_transition", t, returned).reshape(-1, count))
        spreads = _SD_PER_IQR * (draws[:, -count // 4 - 1] - draws[:, count // 4])
        usable = (spreads > 0) & (spreads < np.inf)
        if not usable.any():
            checked.states("sample_transition", t, draws, draws.shape)
            raise sf.IncompatibleError(
                f"grid needs a transition with a density, and at t={t} sample_transition gives one "
                "value again and again. A finite state must be an array of integers."
            )
        steps, targets = spreads.repeat(count), draws.ravel()
        logs = self.densities.log_transition(
            t,
            np.concatenate([sources, sources - steps, sources + steps, sources, sources]),
            np.concatenate([targets, targets, targets, targets - steps, targets + steps]),
        ).reshape(5, -1, count)
        curvatures = np.abs(logs[1::2] + logs[2::2] - 2 * logs[0])
        curvatures[~np.isfinite(curvatures)] = _AT_AN_EDGE
        quartiles = np.maximum(np.sort(curvatures)[..., -count // 4], [[0.0], [1.0]])
        measured = draws[:, count // 2], spreads, *(quartiles / spreads**2)
        return Shape(*(np.interp(x, x[chosen][usable], one[usable]) for one in measured))
