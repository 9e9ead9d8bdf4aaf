"""The forward pass over one series."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import kernels
from smoothing_builtins.kalman.diffuse import DiffuseStart, listed
from smoothing_framework import Array

AGREEMENT = 1e-8  # of the data's size: between a number that was known, and its value
SPOILT = (
    "Rounding has spoilt the Kalman filter from t={}: the model's variances overflow, or differ by "
    "too many orders of magnitude."
)
_COLLINEAR = 1e20  # a variance inflation factor that only rounding keeps from being infinite


def require_linear(model: sf.StateSpaceModel) -> sf.LinearGaussianModel:
    """Every model is asked, since an override may change a law at only some parameter values."""
    if not (structure := sf.Structure.of(model)).linear_gaussian:
        raise sf.IncompatibleError(
            "kalman needs an sf.LinearGaussianModel whose three laws are those of its matrices, "
            f"and {model.label} is not one. {structure.why_outdated}".strip()
        )
    return cast(sf.LinearGaussianModel, model)


def system_of(
    model: sf.StateSpaceModel, series: sf.Observations, first_t: int = 0
) -> sf.LinearSystem:
    """The model's matrices, checked."""
    system = sf.LinearSystem.of(model, series, first_t)
    if not model.provides("linear_system"):
        system.noise_roots()
    return system


def row_shape(model: sf.StateSpaceModel) -> tuple[int, ...]:
    """That of an observation, where none has been seen."""
    if model.observation_shape is not None:
        return model.observation_shape
    return np.shape(require_linear(model).linear_observation(0)[1])[:1]


def names_of(model: sf.StateSpaceModel) -> Sequence[str]:
    """Those of the coordinates, if the model has any."""
    named = model.provides("state_names") and callable(model.state_names)
    return (model.state_names() or ()) if named else ()


class Columns(NamedTuple):
    """What `kernels.filter_columns` gives."""

    innovations: Array
    filtered: Array


@attrs.frozen(eq=False, slots=False)
class Start:
    """What all the data say of delta, as `kernels.regress` gives it."""

    diffuse: DiffuseStart
    rows: Array
    variances: Array

    @functools.cached_property
    def moments(self) -> tuple[Array, Array]:
        """Its mean, and a square root of its covariance; both zero where it is flat."""
        known, q = len(self.rows), self.rows.shape[1] - 1
        inverse = np.zeros((q, known))
        inverse[:known] = np.linalg.inv(self.rows[:, :known] + np.eye(known))
        return inverse @ self.rows[:, -1], inverse * np.sqrt(self.variances)

    def misgivings(self, names: Sequence[str]) -> list[str]:
        """A sentence, if some diffuse direction is never shown, or is only by rounding."""
        columns, k = self.diffuse.columns, self.diffuse.columns.shape[1]
        if not k:
            return []
        if self.diffuse.n_shown < k:
            return self.diffuse.unidentified(names)
        rows = (self.rows[:, :-1] + np.eye(len(self.rows))) / np.sqrt(self.variances)[:, None]
        variances = np.square(columns @ self.moments[1][-k:]).sum(axis=1)
        inflated = variances * np.square(rows[:, -k:] @ columns.T).sum(axis=0) > _COLLINEAR
        if not inflated.any():
            return []
        return [
            f"The data do not identify the diffuse start of {listed(names, inflated)}. They are "
            "collinear, to within rounding."
        ]


class Forward:
    """With `keep`, it holds what the laws and the smoother need."""

    def __init__(self, system: sf.LinearSystem, values: Array, keep: bool) -> None:
        self.system, self.values, self.moves = system, values, system.transition_matrices
        y = values.reshape(len(values), -1)
        y = y if system.observation_offsets is None else y - system.observation_offsets
        stacks = system.observation_matrices, system.observation_covs
        self.loadings, self.variances, self.y = independent(*stacks, y)
        move_covs, mean = system.transition_covs, system.initial_mean.reshape(-1, 1)
        matrices = self.loadings, self.variances
        noises, natural = kernels.natural_variances(self.moves[0], move_covs[0], *matrices)
        self.start_cov, vague, flat = kernels.split_start(system.initial_cov, noises, natural)
        self.diffuse = DiffuseStart.of(flat, self.moves, self.loadings, self.y, natural)
        self.gains, self.covariances, self.n_known, self.spoilt = kernels.filter_covariances(
            self.start_cov, self.moves, move_covs, *matrices, self.y, keep
        )
        columns, self.firsts = self.diffuse.columns, self.diffuse.firsts
        if vague.size:
            columns = np.hstack([vague, columns])
            self.firsts = np.r_[np.full(vague.shape[1], -1), self.firsts]
        offsets = system.transition_offsets
        shocks = None if offsets is None else offsets[:, :, None]
        self.mean = self.through(mean, shocks, -self.y[:, :, None], keep)
        self.sensitivity = self.through(columns, None, None, keep)
        self.terms, self.scores, *known = self.regress(*_NOTHING)
        self.start = Start(self.diffuse, *known)

    def through(
        self, start: Array, shocks: Array | None, noises: Array | None, keep: bool
    ) -> Columns:
        """These (d, m) columns, through the filter's gains."""
        d, p, m = len(start), self.y.shape[1], start.shape[1]
        if not m:
            return Columns(np.empty((0, p, 0)), np.empty((0, d, 0)))
        shocks = np.empty((0, d, m)) if shocks is None else shocks
        noises = np.empty((0, p, m)) if noises is None else noises
        arguments = start, self.moves, self.loadings, self.gains, shocks, noises, keep
        return Columns(*kernels.filter_columns(*arguments))

    def regress(
        self, filtered: Array, moments: Array, spreads: Array
    ) -> tuple[Array, Array, Array, Array]:
        """See `kernels.regress`."""
        innovations = self.mean.innovations, self.sensitivity.innovations
        return kernels.regress(*innovations, self.gains, self.firsts, filtered, moments, spreads)

    def misgivings(self, model: sf.StateSpaceModel) -> list[str]:
        """Reasons to distrust it, as sentences."""
        if self.spoilt < 0:
            return self.start.misgivings(names_of(model))
        return [SPOILT.format(self.spoilt)]

    def require_possible(self) -> None:
        """Raise if a number that was known before it was seen has another value."""
        if not self.n_known:
            return
        slots, _, spreads = self.gains
        gaps = np.abs(self.mean.innovations[:, :, 0]) * (spreads[slots] == 0)
        if (wrong := gaps > AGREEMENT * np.nanmax(np.abs(self.values))).any():
            raise impossible(int(wrong.any(axis=1).argmax()))


def impossible(t: int) -> sf.ImpossibleObservationError:
    """For a number that was known before it was seen, and has another value."""
    return sf.ImpossibleObservationError(
        f"The observation at t={t} has no density: the model and the data before it leave no "
        "variance, and it is not the value that they imply. Give the observations some noise."
    )


_NOTHING = (np.empty((0, 0, 0)),) * 3


def independent(loadings: Array, covs: Array, y: Array) -> tuple[Array, Array, Array]:
    """The loadings, the variances and the data of observations whose noises are independent."""
    if y.shape[1] == 1:
        return loadings, covs[:, 0], y
    variances = covs.diagonal(axis1=1, axis2=2).copy()
    if np.count_nonzero(variances) == np.count_nonzero(covs):
        return loadings, variances, y
    return kernels.decorrelate(loadings, covs, y)
