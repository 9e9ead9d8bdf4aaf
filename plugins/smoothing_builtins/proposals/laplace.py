"""A proposal at each particle's mode, with tails that keep the weights bounded."""

import math
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.proposals.modes import find_modes
from smoothing_builtins.proposals.noise import NoiseProposal, half_squares
from smoothing_builtins.trial_points import probe
from smoothing_framework import Array, numerics

_LOGISTIC_SCALE = 0.58  # in standard deviations: the logistic law closest to a Gaussian
_TRIALS = 24  # parents, and draws from each: enough to show an ESS / n of a tenth
_TINY = 2.0**-53


@attrs.frozen(kw_only=True)
class Laplace(NoiseProposal[sf.GaussianTransitionModel]):
    """Centres on the mode of p(x_t | x_{t-1}, y_t), scaled by the curvature there.

    The Gaussian with that curvature can have lighter tails than its target, as on stochastic
    volatility, and its weights are then unbounded. So the shape is logistic, and a share
    `defensive` of the draws comes from the model's transition: no weight exceeds g / `defensive`.
    There is no look-ahead, since dividing by an approximate one would undo that bound.

    The search for modes costs as much as tens of plain steps. With `ess_threshold` under 1 it is
    kept for the steps at which plain draws from one parent would have at most that ESS / n.
    """

    name: ClassVar[str] = "laplace"
    needs: ClassVar[str] = "a GaussianTransitionModel"
    model_class = sf.GaussianTransitionModel

    defensive: float = sf.parameter(lower=0, upper=1, default=0.05, array=False)
    ess_threshold: float = sf.constant(lower=0, upper=1, default=1.0, array=False)

    def _noise(
        self,
        model: sf.GaussianTransitionModel,
        t: int,
        mean: Array,
        root: Array,
        y: sf.Observation,
        u: Array,
    ) -> tuple[Array, Array]:
        def log_observation(z: Array, mean: Array = mean) -> Array:  # (k, n, d) noises to (k, n)
            x = mean + np.dot(z.reshape(-1, len(root)), root.T).reshape(len(z), *mean.shape)
            values = probe(model, t, x.reshape(-1, *mean.shape[1:]), y)
            return values.reshape(len(z), -1)

        if self.ess_threshold < 1:
            some = mean[np.arange(_TRIALS) * len(mean) // _TRIALS]
            z = numerics.normals(0.5, some.size * _TRIALS).reshape(_TRIALS, _TRIALS, -1)
            if _ess_share(log_observation(z, some)) > self.ess_threshold:
                return numerics.normal_quantiles(u.ravel()).reshape(u.shape), np.zeros(len(u))
        modes, axes, curvatures = find_modes(log_observation, u.shape)
        scales = _LOGISTIC_SCALE / np.sqrt(curvatures)

        share, u = self.defensive, u.copy()
        from_model = u[:, 0] < share  # the first uniform picks the component, and is stretched back
        u[:, 0] = np.where(from_model, u[:, 0] / share, (u[:, 0] - share) / (1 - share))
        u = u.clip(_TINY, 1 - _TINY)
        z = modes + np.einsum("nij,nj->ni", axes, scales * np.log(u / (1 - u)))
        normals = numerics.normal_quantiles(u[from_model].ravel())
        z[from_model] = normals.reshape(-1, len(root))

        distances = np.abs(np.einsum("nij,ni->nj", axes, z - modes)) / scales
        log_logistic = -(distances + np.log((1 + np.exp(-distances)) ** 2 * scales)).sum(axis=1)
        log_model = -half_squares(z) - len(root) * math.log(2 * math.pi) / 2
        return z, -np.logaddexp(math.log(share), math.log1p(-share) + log_logistic - log_model)


def _ess_share(logs: Array) -> float:
    """That of the draws in each column of log-weights, averaged over the columns by their mass."""
    if logs.max() == -np.inf:
        return 0.0
    weights = np.exp(logs - logs.max())
    masses, squares = weights.sum(axis=0), np.square(weights).sum(axis=0)
    return float(masses @ (masses**2 / (squares + 1e-300)) / masses.sum() / len(logs))
