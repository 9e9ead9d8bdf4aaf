"""The linear Gaussian posterior that the sites give, over a stretch of times."""

import functools
from typing import NamedTuple

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import kernels
from smoothing_builtins.signals.observed import Observed
from smoothing_framework import Array

_LEAST_PIVOT = 3e-6  # of a correlation matrix's Cholesky factor: its square keeps five digits


class Collinear(sf.IncompatibleError):
    """The sites all but leave some direction of the start flat."""


class Sites(NamedTuple):
    """With g = signal - centre, each log-density is near gradient g - precision g^2 / 2."""

    used: Array
    """Whether there is an observation; if not, the site is zero."""
    centres: Array
    precisions: Array
    gradients: Array

    def window(self, start: int, stop: int) -> "Sites":
        """Copies of these entries."""
        return Sites(*(array[start:stop].copy() for array in self))

    def around(self, centres: Array) -> "Sites":
        """The same, but for their constants."""
        gradients = self.gradients - self.precisions * (centres - self.centres)
        return self._replace(centres=centres, gradients=gradients)


class Start(NamedTuple):
    """The state at time t is mean + columns @ v, where v has the log-density
    gradient'v - v' precision v / 2 + constant, over that of a standard normal at zero."""

    t: int
    mean: Array
    columns: Array
    precision: Array
    gradient: Array
    constant: float = 0.0

    @classmethod
    def of(cls, observed: Observed, shown: Array | None) -> "Start":
        """The model's own, with only these diffuse directions if they are given."""
        root, flat = observed.proper_start
        columns = np.hstack([root, flat if shown is None else shown])
        proper = 1.0 * (np.arange(columns.shape[1]) < root.shape[1])
        return cls(
            0, observed.system.initial_mean.reshape(-1), columns, np.diag(proper), 0 * proper
        )


@attrs.frozen(eq=False, slots=False)
class Guide:
    """Its arrays begin at the time of its start. Its sites are centred on the signals' means."""

    observed: Observed
    start: Start
    sites: Sites
    steps: tuple[Array, Array]
    means: Array
    spread: Array
    """A square root of the first state's covariance."""
    logs: Array
    """They sum to the log of the expectation, under the model, of the sites."""
    narrowings: Array
    """(k, r): each noise's sd under the model, over its sd here."""
    ahead: tuple[Array, Array]
    """The curvature and the gradient of all the sites' log, in the first state."""

    @classmethod
    def solve(cls, observed: Observed, start: Start, sites: Sites) -> "Guide":
        """One pass back through the sites, and one forward."""
        first, columns, offsets = start.t, start.columns, observed.offsets
        plain = sites.precisions, sites.gradients + sites.precisions * sites.centres
        steps, shifts, factors, curvature, gradient = kernels.look_back(
            observed.back_moves, observed.roots, offsets, observed.loadings, *plain, first
        )
        root, log_volume = _inverse_root(start.precision + columns.T @ curvature @ columns)
        v = root @ (((gradient - curvature @ start.mean) @ columns + start.gradient) @ root)
        means, logs = kernels.posterior_means(
            start.mean + columns @ v, observed.moves, offsets, steps, shifts, factors, first
        )
        logs[0] = start.constant + log_volume + (start.gradient - start.precision @ v / 2) @ v
        sites = sites.around(observed.signals(first, means))
        more = factors.diagonal(0, 1, 2), (curvature, gradient)
        return cls(observed, start, sites, steps, means, columns @ root, logs, *more)

    def __len__(self) -> int:
        return len(self.means)

    @functools.cached_property
    def variances(self) -> Array:
        """Those of the signals."""
        return np.asarray(np.maximum(self._spreads(len(self))[0], 0.0))

    def _spreads(self, count: int) -> tuple[Array, Array]:
        observed, cov = self.observed, self.spread @ self.spread.T
        matrices = observed.moves, observed.loadings, self.steps
        return kernels.posterior_variances(cov, *matrices, self.start.t, count)

    def start_at(self, k: int, log_earlier: float) -> Start:
        """The start with which the sites from entry k on give this same posterior. The evidence of
        the earlier observations, over their sites, is then a part of it."""
        root, mean = kernels.square_root(self._spreads(k + 1)[1]), self.means[k]
        t, later = self.start.t + k, self.sites.window(k, len(self))
        plain = Start(t, mean, root, np.eye(root.shape[1]), np.zeros(root.shape[1]))
        curvature, gradient = Guide.solve(self.observed, plain, later).ahead
        start = plain._replace(
            precision=plain.precision - root.T @ curvature @ root,
            gradient=(curvature @ mean - gradient) @ root,
        )
        own = Guide.solve(self.observed, start, later).logs.sum()
        return start._replace(constant=float(self.logs.sum() + log_earlier - own))

    def advance(
        self, x: Array, noise: Array, since: int, states: Array | None = None
    ) -> tuple[Array, Array]:
        """See `kernels.advance`."""
        observed, states = self.observed, _NO_STATES if states is None else states
        matrices = observed.moves, observed.loadings, self.steps
        return kernels.advance(x, *matrices, noise, self.start.t, since, states)

    def log_weights(self, since: int, gaps: Array, trial: bool = False) -> Array:
        """The log-densities less the sites, at these (k, n) deviations of the signals."""
        used, centres, precisions, gradients = (a[since : since + len(gaps)] for a in self.sites)
        if not used.any():
            return np.zeros(gaps.shape)
        rows: Array | slice = slice(None) if used.all() else used
        some, times = gaps[rows], self.start.t + since + np.flatnonzero(used)
        logs = self.observed.log_densities(times, centres[rows, None] + some, trial)
        logs = logs + (precisions[rows, None] / 2 * some - gradients[rows, None]) * some
        if rows is not used:
            return np.asarray(logs)
        found = np.zeros(gaps.shape)
        found[used] = logs
        return found


_NO_STATES = np.empty((0, 0, 0))


def _inverse_root(precision: Array) -> tuple[Array, float]:
    """A triangular square root of the inverse, and the log of its determinant."""
    with np.errstate(all="ignore"):
        units = precision.diagonal() ** -0.5
        try:
            factor = np.linalg.cholesky(precision * units * units[:, None])
        except np.linalg.LinAlgError:
            factor = np.zeros_like(precision)
    if not factor.diagonal().min(initial=1.0) > _LEAST_PIVOT:
        raise Collinear(
            "The data all but fail to identify the start: some states are collinear, to within "
            "rounding, or the transition explodes. Drop one, or give the start a smaller variance."
        )
    return units[:, None] * np.linalg.inv(factor).T, float(np.log(units / factor.diagonal()).sum())
