"""The summaries of replicates that kept only their estimates."""

import functools
import pickle
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.single_run import SingleRun
from smoothing_framework.interfaces.filters.circular import direction, near
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.parallel import pack

_KEEP_RUNS_UNDER = 1e9  # bytes in all; above it, repeating the runs is safer than keeping them


class Runs:
    """The replicates in full, made again from their seeds, and kept if they are small."""

    def __init__(
        self, job: Job, seeds: Sequence[np.random.SeedSequence], signatures: Sequence[Array | None]
    ) -> None:
        self._job, self._seeds, self._signatures = job, seeds, signatures
        self._kept: dict[int, SingleRun] = {}

    def __iter__(self) -> Iterator[SingleRun]:
        problem = self._job.problem
        for k, (seed, signature) in enumerate(zip(self._seeds, self._signatures, strict=True)):
            run = self._kept.get(k) or self._job.run(seed)
            if signature is not None:
                run.forward.require_signature(signature)
            size = len(run.forward) * problem.n_particles * (run.forward.state_bytes + 16)
            if size * len(self._seeds) < _KEEP_RUNS_UNDER:
                self._kept[k] = run
            yield run

    def __getstate__(self) -> bytes:
        return pack((self._job, self._seeds, self._signatures))

    def __setstate__(self, state: bytes) -> None:
        (self._job, self._seeds, self._signatures), self._kept = pickle.loads(state), {}

    def first_step(self) -> ForwardPass:
        """A forward pass at t = 0."""
        return self._kept[0].forward if self._kept else self._job.start(np.random.SeedSequence(0))


@attrs.define(eq=False, repr=False, slots=False)
class Pooled(Marginals):
    """The mixture of the replicates' laws; a quantile is the median of theirs."""

    _runs: Runs
    _law_of: Callable[[SingleRun], Marginals]
    _angles: Sequence[int] = ()

    def _laws(self) -> Iterator[Marginals]:
        return map(self._law_of, self._runs)

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """Also each replicate's mean less that of all; angles are in the turn nearest to that."""
        means, variances = np.swapaxes([(law.mean, law.variance) for law in self._laws()], 0, 1)
        if self._angles:
            equal = np.full(len(means), 1 / len(means))
            centre = direction(means.reshape(len(means), -1), equal)
            means = np.array([near(one, centre, self._angles) for one in means])
        mean = means.mean(axis=0)
        return mean, variances.mean(axis=0) + means.var(axis=0), means - mean

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def variance(self) -> Array:
        return self._moments[1]

    @functools.cached_property
    def covariance(self) -> Array:
        apart = self._moments[2].reshape(*self._moments[2].shape[:2], -1)
        within = sum(law.covariance for law in self._laws())
        return np.asarray((within + np.einsum("rti,rtj->tij", apart, apart)) / len(apart))

    @functools.cached_property
    def probabilities(self) -> Array:
        each = [law.probabilities for law in self._laws()]
        width = max(one.shape[1] for one in each)
        padded = (np.pad(one, ((0, 0), (0, width - one.shape[1]))) for one in each)
        return np.asarray(sum(padded) / len(each))

    def weighted_points(self, first: int = 0) -> Iterator[tuple[Array, Array]]:
        for laws in zip(*(law.weighted_points(first) for law in self._laws()), strict=True):
            x, weights = map(np.concatenate, zip(*laws, strict=True))
            yield x, weights / len(laws)

    def _quantiles(self, levels: Array) -> Array:
        each = np.array([self._unwrapped(law, law.quantile(levels)) for law in self._laws()])
        if each.dtype.kind == "f":
            return np.asarray(np.median(each, axis=0))
        return np.asarray(np.sort(each, axis=0)[len(each) // 2])

    def _unwrapped(self, law: Marginals, quantiles: Array) -> Array:
        if not self._angles:
            return quantiles
        return np.asarray(quantiles + (near(law.mean, self.mean, self._angles) - law.mean)[:, None])
