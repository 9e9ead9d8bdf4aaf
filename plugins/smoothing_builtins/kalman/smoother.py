"""The smoother that goes with the Kalman filter."""

import functools
from typing import ClassVar, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import kernels
from smoothing_builtins.kalman.backward import Backward
from smoothing_builtins.kalman.filter import FittedKalman, Kalman
from smoothing_builtins.kalman.filtering import KalmanFiltering, observed
from smoothing_builtins.kalman.forward import system_of
from smoothing_builtins.kalman.laws import matched_normals
from smoothing_builtins.kalman.online import OnlineKalman
from smoothing_framework import Array

_WIDEST_WINDOW = 256  # numbers in a term's states, at a lag over 1: factorising them takes 5 ms


@attrs.frozen(kw_only=True)
class KalmanSmoother(sf.BackwardSmoother):
    """Exact laws, and exact sums of states and of their products; other functionals by N draws."""

    name: ClassVar[str] = "kalman"
    needs: ClassVar[str] = "the Kalman filter"
    gives: ClassVar[tuple[str, ...]] = ("smoothed", "paths")
    default_filter: ClassVar[str | None] = "kalman"

    def check(self, problem: sf.Problem) -> None:
        if not isinstance(problem.filter, Kalman | FittedKalman):
            raise sf.IncompatibleError(
                f"{self.label} goes on from the Kalman filter's gains, and {problem.filter.label} "
                "has none."
            )

    def memory_needed(self, problem: sf.Problem, state_bytes: int) -> int:
        return (problem.n_observations or 1) * state_bytes

    def for_stream(self, problem: sf.Problem) -> OnlineKalman:
        return OnlineKalman(problem)

    def smooth(self, rng: np.random.Generator, forward: sf.ForwardPass) -> sf.Smoothing:
        problem, solved = forward.problem, cast(KalmanFiltering, forward.solved)
        backward = Backward(solved.laws.forward)
        sums = _Sums(backward, int(rng.integers(2**63)), problem.n_particles)
        doubts = " ".join(backward.misgivings())
        return sf.Smoothing(
            estimates=[sums.total(functional) for functional in problem.functionals],
            marginals=backward.laws,
            paths=sums.paths,
            fitted=functools.partial(_fitted, problem.model, backward),
            doubts={"model": doubts} if doubts else {},
        )


def _fitted(model: sf.StateSpaceModel, backward: Backward) -> sf.Marginals:
    """The filter never asked for the matrices of a missing observation."""
    shape = backward.forward.values.shape
    return observed(
        backward.laws, system_of(model, sf.Observations(np.zeros(shape), False)), shape[1:]
    )


class _Sums:
    """A term's states are drawn from their joint law, in mirrored pairs that have its covariance
    exactly. So a polynomial of degree up to 3 has no error. A very long lag takes whole paths."""

    def __init__(self, backward: Backward, seed: int, n: int) -> None:
        self._backward, self._seed, self._n = backward, seed, n
        self._shape = backward.forward.system.initial_mean.shape

    def paths(self) -> Array:
        paths = self._backward.paths(self._seed, self._n)
        return paths.reshape(*paths.shape[:2], *self._shape)

    def total(self, functional: sf.AdditiveFunctional) -> Array | None:
        means, lag, total = self._backward.laws.means, functional.lag, None
        if functional.is_state:
            return np.asarray(means.sum(axis=0).reshape(self._shape))
        if lag >= len(means):
            return None
        if lag > 1 and (lag + 1) * means.shape[1] > _WIDEST_WINDOW:
            paths = self.paths()
            windows = (paths[t - lag : t + 1] for t in range(lag, len(means)))
        else:
            rng = np.random.default_rng([self._seed, 1])
            windows = (self._drawn(rng, *law) for law in self._backward.windows(lag))
        for t, states in enumerate(windows, lag):
            equal = np.full(states.shape[1], 1 / states.shape[1])
            total = sf.add_term(total, functional.expectation(t, list(states), equal), t)
        return total

    def _drawn(self, rng: np.random.Generator, mean: Array, covariance: Array) -> Array:
        root = kernels.square_root(covariance)
        x = mean + matched_normals(rng, self._n, root.shape[1]) @ root.T
        x = x.reshape(len(x), -1, *self._shape)
        return np.ascontiguousarray(x.swapaxes(0, 1))
