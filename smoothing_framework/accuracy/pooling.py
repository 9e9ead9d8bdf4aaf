"""The summaries of replicates that kept only their estimates."""

import functools
import pickle
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.single_run import SingleRun
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.parallel import pack

_KEEP_RUNS_UNDER = 1e9  # bytes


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


@attrs.define(eq=False, repr=False, slots=False)
class Pooled(Marginals):
    """The mixture of the replicates' laws; a quantile is the median of theirs."""

    _runs: Runs
    _name: str

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array]:
        laws = (getattr(run, self._name) for run in self._runs)
        means, variances = np.swapaxes([(law.mean, law.variance) for law in laws], 0, 1)
        return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def variance(self) -> Array:
        return self._moments[1]

    def _quantiles(self, levels: Array) -> Array:
        each = np.array([getattr(run, self._name).quantile(levels) for run in self._runs])
        if each.dtype.kind == "f":
            return np.asarray(np.median(each, axis=0))
        return np.asarray(np.sort(each, axis=0)[len(each) // 2])
