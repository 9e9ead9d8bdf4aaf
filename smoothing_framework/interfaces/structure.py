"""What is known of a model's three laws. Every method asks this whether it applies.

Each fact is worked out when it is asked for, since some need a trial of the model's overrides.
"""

import contextlib
import functools
from typing import cast

import attrs
import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.covariance import Covariance
from smoothing_framework.interfaces.models import checked, overrides
from smoothing_framework.interfaces.models.gaussian import (
    GaussianTransitionModel,
    initial_parts,
    starts_diffuse,
)
from smoothing_framework.interfaces.models.linear import (
    LinearObservationModel,
    LinearTransitionModel,
)
from smoothing_framework.interfaces.models.linear_system import has_offset
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.signal import LinearSignalModel
from smoothing_framework.support import faults

_PATHS, _STEPS = 200, 20  # of a simulation that counts the states
_FEW_STATES = 48  # a grid on 75 Poisson counts took 200 times as long as 1000 particles
# For each law: the base class that makes it Gaussian, or linear, and the method that then gives it.
_GAUSSIAN = {
    "initial": (GaussianTransitionModel, "initial_gaussian"),
    "transition": (GaussianTransitionModel, "transition_factors"),
    "observation": (LinearObservationModel, "linear_observation"),
}
_LINEAR = _GAUSSIAN | {"transition": (LinearTransitionModel, "linear_transition")}


def _provides(pattern: str) -> property:
    return property(lambda law: law._model.provides(pattern.format(law.name)))


@attrs.define
class Law:
    """What is known of the initial law, the transition or the observation."""

    _model: StateSpaceModel
    name: str

    has_density = _provides("log_{}")
    has_sampler = _provides("sample_{}")
    has_gradient = _provides("gradient_{}")
    has_table = _provides("log_{}_table")
    from_uniforms = _provides("{}_from_uniforms")

    @property
    def gaussian(self) -> bool:
        """Whether it is the Gaussian of `initial_gaussian`; of `transition_mean` and
        `transition_factors`; or of `linear_observation`. Its sampler and density then agree.

        `transition_cov` is a shortcut to the noise only if `model.provides("transition_cov")`.
        """
        return self._given_by(*_GAUSSIAN[self.name]) and not self.diffuse

    @property
    def diffuse(self) -> bool:
        """Whether it is a start that would be Gaussian, but for some infinite variances."""
        model = self._model
        start = self.name == "initial" and isinstance(model, GaussianTransitionModel)
        return start and self.affine and starts_diffuse(cast(GaussianTransitionModel, model))

    @property
    def affine(self) -> bool:
        """Whether it is the law that `sf.LinearSystem` gives, with any offset or diffuse start."""
        return self._given_by(*_LINEAR[self.name])

    @property
    def linear(self) -> bool:
        """Whether it is Gaussian, with the mean of `linear_transition` or `linear_observation`."""
        offset = f"linear_{self.name}_offset"
        return self.affine and not (self.diffuse or has_offset(self._model, offset))

    @property
    def why_outdated(self) -> str:
        """A sentence on the override that keeps it from being Gaussian, or else linear; or ""."""
        claims = _GAUSSIAN[self.name], _LINEAR[self.name]
        methods = [method for base, method in claims if isinstance(self._model, base)]
        return next(filter(None, (overrides.why_outdated(self._model, m) for m in methods)), "")

    def _given_by(self, base: type, method: str) -> bool:
        return isinstance(self._model, base) and not overrides.why_outdated(self._model, method)


def _law(name: str) -> Law:
    return cast(Law, property(lambda structure: Law(structure._model, name)))


class Structure:
    """What is known of a model. `Structure.of(model)` is cheap, so ask it where it is needed."""

    initial, transition, observation = map(_law, ["initial", "transition", "observation"])

    def __init__(self, model: StateSpaceModel) -> None:
        self._model = model

    @classmethod
    def of(cls, model: StateSpaceModel) -> "Structure":
        """The structure of this model."""
        return cls(model)

    @property
    def linear_gaussian(self) -> bool:
        """Whether all three laws are those that the model's matrices describe."""
        model = self._model
        if not (
            isinstance(model, LinearTransitionModel) and isinstance(model, LinearObservationModel)
        ):
            return False
        return self._plain or all(
            law.affine for law in (self.observation, self.transition, self.initial)
        )

    @property
    def defeats_particles(self) -> bool:
        """Whether its start is diffuse, or its first observation has a singular noise."""
        if (diffuse := self.initial.diffuse) or not self.linear_gaussian:
            return diffuse
        with faults.tolerated():  # the filter says what is wrong, if that time is seen
            return Covariance.of(
                cast(LinearObservationModel, self._model).linear_observation(0)[1]
            ).singular
        return False

    @property
    def linear_signal(self) -> bool:
        """Whether all three laws are those that an `sf.LinearSignalModel` describes."""
        signal = self.observation._given_by(LinearSignalModel, "log_given_signal")
        return signal and self.transition.affine and self.initial.affine

    @property
    def why_outdated(self) -> str:
        """That of each of the three laws."""
        laws = self.initial, self.transition, self.observation
        return " ".join(filter(None, (law.why_outdated for law in laws)))

    @property
    def closed_form_em(self) -> bool:
        """Whether the model has this method, for the laws that it has now."""
        return self._model.provides("closed_form_em")

    def derives(self, method: str) -> bool:
        """Whether this is a Gaussian transition's own method, which compiled code may replace."""
        own = self._model.inherits(GaussianTransitionModel, method)
        return own and (self._plain or self.transition.gaussian)

    @property
    def _plain(self) -> bool:
        """Whether there is no override to try: a shortcut for what is asked at every step."""
        return not overrides.hierarchy_of(self._model).suspects

    def reads_time(self, method: str) -> bool:
        """Whether what this method gives may change with `t`. If not, one call serves all times.

        Ask this and not the model, whose declaration may be for code that a subclass has replaced.
        """
        return overrides.reads_time(self._model, method)

    @functools.cached_property
    def state_shape(self) -> tuple[int, ...]:
        """() for a scalar state, and (d,) for a vector."""
        if isinstance(self._model, GaussianTransitionModel) and self.initial.affine:
            return initial_parts(self._model)[0].shape
        return checked.sample_initial(self._model, np.random.default_rng(0), 2).shape[1:]

    @functools.cached_property
    def finite(self) -> bool:
        """Whether the states are whole numbers, after a transition as well as at the start."""
        if self.initial.affine:
            return False
        x = checked.sample_initial(self._model, rng := np.random.default_rng(0), 2)
        if x.dtype.kind != "f":
            with contextlib.suppress(LookupError):  # a model of one time has no transition
                x = checked.sample_transition(self._model, rng, 1, x)
        return x.dtype.kind != "f"

    @functools.cached_property
    def few_states(self) -> bool:
        """Whether sums over all pairs of its whole-number states are cheap, or were asked for.

        A count with no bound, whose transition changes with time, could take minutes.
        """
        if hasattr(self._model, "n_states") or not self.reads_time("log_transition"):
            return True
        paths = [checked.sample_initial(self._model, rng := np.random.default_rng(0), _PATHS)]
        with contextlib.suppress(LookupError, InputError):  # its covariates may end sooner
            for t in range(1, _STEPS):
                paths.append(checked.sample_transition(self._model, rng, t, paths[-1]))
        return len(np.unique(paths)) <= _FEW_STATES
