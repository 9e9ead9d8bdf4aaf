"""The Kalman filter and smoother of a stream."""

import functools
import math
from collections.abc import Mapping

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import square_root
from smoothing_builtins.kalman.diffuse import listed
from smoothing_builtins.kalman.filtering import forecast
from smoothing_builtins.kalman.forward import SPOILT, names_of, row_shape, system_of
from smoothing_builtins.kalman.laws import GaussianLaws
from smoothing_builtins.kalman.running import Given, RunningSum
from smoothing_builtins.kalman.square_root import Root
from smoothing_framework import Array

_VAGUE = 1e4  # a start's sd over a noise's, from which a square of it has lost half its digits


class OnlineKalman(sf.OnlineSolver):
    """It keeps the filtered law, the law of the last few states given z, and each running sum."""

    def __init__(self, problem: sf.Problem) -> None:
        self._model, self._lag = problem.model, problem.max_lag
        self._shape = sf.Structure.of(self._model).state_shape
        self._size = math.prod(self._shape)
        self._sums = [
            RunningSum(functional, f"sum_{k}_", self._shape, problem.n_particles)
            for k, functional in enumerate(problem.functionals)
        ]

    def update(
        self, rng: np.random.Generator, t: int, statistics: sf.Statistics, y: sf.Observation | None
    ) -> tuple[sf.Statistics, float]:
        shape = statistics["row"].shape if t else row_shape(self._model) if y is None else ()
        rows = np.full((min(t + 1, 2), *(shape if y is None else np.shape(y))), np.nan)
        rows[-1] = np.nan if y is None else y
        system = system_of(self._model, sf.Observations(rows, False), max(t - 1, 0))
        before = _law(statistics) if t else Root.start(system)
        with np.errstate(all="ignore"):  # an overflow becomes a doubt
            step = square_root.predict(before, system) if t else square_root.unmoved(before)
            if y is not None:
                step = square_root.observe(step, system, t, rows[-1])
        law, window = step.law, self._window(statistics, step)
        spoilt = statistics["spoilt"].item() if t else -1
        if spoilt < 0 and (step.spoilt or not np.isfinite(law.root.sum() + step.log_evidence)):
            spoilt = t
        vague = _is_vague(system) if t < 2 else statistics["vague"].item()
        new = dict(zip(law._fields, map(np.asarray, law), strict=True))
        new |= {f"window_{k}": part for k, part in enumerate(window)}
        new |= {"row": np.asarray(rows[-1]), "spoilt": np.array(spoilt), "vague": np.array(vague)}
        new["seed"] = np.array(rng.integers(2**63))  # for the draws of `estimate`
        for one in self._sums:
            if t >= one.functional.lag:
                states = window.last((one.functional.lag + 1) * self._size)
                new |= one.update(rng, t, statistics, step.backward, states, law.n_flat, vague)
        return new, step.log_evidence

    def _window(self, statistics: sf.Statistics, step: square_root.Step) -> Given:
        """The states that the longest term takes, oldest first."""
        mean, root, _ = step.law
        if not (self._lag and statistics):
            return Given(mean, root, np.zeros((self._size, self._size)))
        old = Given(*(statistics[f"window_{k}"] for k in range(3)))
        old = old.last(self._lag * self._size).after(step.backward)
        cov = np.zeros((len(old.mean) + self._size,) * 2)
        cov[: len(old.mean), : len(old.mean)] = old.cov
        return Given(np.append(old.mean, mean), np.vstack([old.slope, root]), cov)

    def estimate(self, t: int, statistics: sf.Statistics) -> list[Array | None]:
        rng, n_flat = np.random.default_rng(statistics["seed"].item()), _law(statistics).n_flat
        return [one.estimate(rng, statistics, n_flat) for one in self._sums]

    def filtered(self, t: int, statistics: sf.Statistics) -> GaussianLaws:
        law = _law(statistics)
        covariance = functools.partial(np.matmul, law.proper[None], law.proper.T)
        return GaussianLaws(law.mean[None], covariance, self._shape, law.flat())

    def forecast(
        self, t: int, statistics: sf.Statistics, steps: int
    ) -> tuple[sf.Marginals, sf.Marginals]:
        law, row = _law(statistics), statistics["row"].shape
        last = law.mean, law.proper @ law.proper.T, law.flat()
        return forecast(self._model, t, *last, steps, (self._shape, row))

    def doubts(self, t: int, statistics: sf.Statistics) -> Mapping[str, str]:
        law, found = _law(statistics), {}
        if (spoilt := statistics["spoilt"].item()) >= 0:
            found["model"] = SPOILT.format(spoilt)
        elif misgivings := [text for one in self._sums for text in one.misgivings(statistics)]:
            found["model"] = misgivings[0]
        if law.n_flat:
            which = (
                listed(names_of(self._model), np.asarray(law.diffuse.any(axis=1)))
                or "an earlier state"
            )
            found["start"] = f"The data so far do not identify the diffuse start of {which}."
        return found


def _law(statistics: sf.Statistics) -> Root:
    return Root(statistics["mean"], statistics["root"], statistics["n_flat"].item())


def _is_vague(system: sf.LinearSystem) -> bool:
    noise = max(system.transition_covs.max(), system.observation_covs.max())
    return bool(np.max(system.initial_cov) > _VAGUE**2 * noise)
