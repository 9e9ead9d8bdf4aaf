"""The transition density between two sets of nodes."""

import math
from abc import ABC, abstractmethod

import attrs
import numpy as np

from smoothing_builtins.grid import kernels
from smoothing_builtins.grid.densities import Densities
from smoothing_framework import Array

_WORTH_A_MATRIX, _LARGEST_MATRIX = 3, 600  # for a dense Gaussian one: fewest repeats, most nodes
_NODES_A_REPEAT = 50  # it takes n^2 to make, so each so many nodes ask for one more repeat
_PAIRS_AT_ONCE = 2**18  # in one call of a model's density, to bound the memory of its temporaries


class TransitionMatrix(ABC):
    """From sources at t - 1 to targets at t."""

    @abstractmethod
    def dense(self) -> Array:
        """The log-densities: (targets, sources)."""

    def carry(self, logs: Array, back: bool) -> Array:
        """The log-density that log-weights of the sources give each target, or the reverse."""
        return kernels.log_matrix_sums(self._oriented(back), logs)

    def sweep(self, logs: Array, table: Array, back: bool) -> tuple[Array, Array]:
        """Carry, add a row of the table and normalise, for each row; also give the log-sums."""
        if self._by_matrix(*table.shape):
            return kernels.log_matrix_sweep(self._oriented(back), logs, table)
        rows, totals = table.copy(), np.empty(len(table))
        for k, row in enumerate(rows):
            row += self.carry(logs, back)
            totals[k], logs = kernels.normalize_logs(row[None])[0], row
        return rows, totals

    def _by_matrix(self, count: int, n: int) -> bool:
        return count > 1

    def _oriented(self, back: bool) -> Array:
        return np.ascontiguousarray(self.dense().T) if back else self.dense()


def _finite(means: Array) -> Array:
    return np.asarray(np.fmax(np.fmin(means, 1e300), -1e300))


@attrs.frozen(eq=False)
class GaussianMatrix(TransitionMatrix):
    """A source whose mean is not finite leads nowhere."""

    means: Array = attrs.field(converter=_finite)
    targets: Array
    sd: float

    def dense(self) -> Array:
        z = (self.targets[:, None] - self.means) / self.sd
        return np.asarray(-0.5 * z * z - math.log(self.sd * math.sqrt(2 * math.pi)))

    def carry(self, logs: Array, back: bool) -> Array:
        sources, targets = (self.targets, self.means) if back else (self.means, self.targets)
        return kernels.log_gauss_sums(sources, logs, targets, self.sd)

    def _by_matrix(self, count: int, n: int) -> bool:
        return count >= _WORTH_A_MATRIX + n // _NODES_A_REPEAT and n <= _LARGEST_MATRIX


@attrs.define(eq=False)
class GeneralMatrix(TransitionMatrix):
    """It asks the model each time, unless it was given its matrix to keep."""

    densities: Densities
    t: int
    sources: Array
    targets: Array
    kept: Array | None = None

    def dense(self) -> Array:
        if self.kept is not None:
            return self.kept
        return np.vstack([self._block(self.sources, some) for some in self._pieces(False)])

    def carry(self, logs: Array, back: bool) -> Array:
        if self.kept is not None:
            return super().carry(logs, back)
        blocks = (
            self._block(some, self.targets).T.copy() if back else self._block(self.sources, some)
            for some in self._pieces(back)
        )
        return np.concatenate([kernels.log_matrix_sums(block, logs) for block in blocks])

    def _pieces(self, back: bool) -> list[Array]:
        split, whole = (self.sources, self.targets) if back else (self.targets, self.sources)
        size = 1 + _PAIRS_AT_ONCE // len(whole)
        return [split[k : k + size] for k in range(0, len(split), size)]

    def _block(self, sources: Array, targets: Array) -> Array:
        pairs = np.tile(sources, len(targets)), targets.repeat(len(sources))
        return self.densities.log_transition(self.t, *pairs).reshape(len(targets), -1)
