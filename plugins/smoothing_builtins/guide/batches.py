"""`log_observation` at many times in one call, for a model whose code happens to allow that.

Each state comes with its own row of y. Nothing promises that a model reads y in that way, so every
result is checked against plain calls: at all the times once, and afterwards at one of them.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from smoothing_builtins.guide.observed import ObservedModel
from smoothing_framework import Array, numerics

_ROUNDING = 1e-9  # by which a log-density may differ from that of a plain call


@attrs.frozen(eq=False)
class Batch:
    """`values` has the rows of y at the positions `whole` in `times`; `apart` get plain calls."""

    times: range
    whole: list[int]
    values: Array
    apart: list[int]

    @classmethod
    def of(cls, observed: ObservedModel, times: range, x: Array) -> "Batch":
        """As tried on these (len(times), n, d) states. If the model fails, all times are apart."""
        rows = {k: y for k, t in enumerate(times) if (y := observed.rows[t]) is not None}
        whole = [k for k, y in rows.items() if not np.isnan(y).any()]
        values = np.array([rows[k] for k in whole])
        batch = cls(times, whole, values, sorted(set(rows) - set(whole)))
        # Two rows first, as code that pairs every y with every state must not be given thousands.
        trials = cls(times, whole[:2], values[:2], []), batch
        timeless = whole and not observed.structure.reads_time("log_observation")
        if timeless and all(one._at_once(observed, x, one.whole) is not None for one in trials):
            return batch
        return cls(times, [], values[:0], list(rows))

    def log_observations(self, observed: ObservedModel, x: Array) -> Array:
        """(len(times), n), for states of that shape and d."""
        logs = self._at_once(observed, x, self.whole[-1:]) if self.whole else None
        left = self.apart if logs is not None else self.whole + self.apart
        logs = np.zeros(x.shape[:2]) if logs is None else logs
        for k in left:
            logs[k] = observed.log_observation(self.times[k], x[k])
        return logs

    def _at_once(self, observed: ObservedModel, x: Array, audited: Sequence[int]) -> Array | None:
        logs, n, method = np.zeros(x.shape[:2]), x.shape[1], observed.model.log_observation
        states, y = observed.own(x[self.whole]), self.values.repeat(n, axis=0)
        try:
            logs[self.whole] = np.reshape(method(0, states, y), (len(self.whole), n))
        except Exception:  # whatever the model makes of arguments that it never agreed to take
            return None
        if numerics.count_bad_densities(logs.ravel()):
            return None
        for k in audited:
            plain = observed.log_observation(self.times[k], x[k])
            if not ((logs[k] == plain) | (abs(logs[k] - plain) < _ROUNDING)).all():
                return None
        return logs
