"""What is known of a model's three laws. Every method asks this whether it applies."""

import contextlib
import functools

import attrs
import numpy as np

from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.gaussian import GaussianTransitionModel
from smoothing_framework.interfaces.models.linear import (
    LinearGaussianModel,
    LinearObservationModel,
    LinearTransitionModel,
)
from smoothing_framework.interfaces.models.model import StateSpaceModel

_DERIVED = "transition_mean", "log_observation", "log_transition", "sample_transition"


@attrs.frozen(kw_only=True)
class Law:
    """What is known of the initial law, the transition or the observation."""

    gaussian: bool
    """It is the Gaussian of `initial_gaussian`; of `transition_mean` and `transition_factors`; or
    of `linear_observation`. Its sampler and its density then agree by construction.

    `transition_cov` is a shortcut to the noise only if `model.provides("transition_cov")`.
    """
    linear: bool
    """It is Gaussian, with the mean that `linear_transition` or `linear_observation` gives."""
    has_density: bool
    has_sampler: bool
    has_gradient: bool
    has_table: bool
    """Whether `log_observation_table` holds."""
    from_uniforms: bool


@attrs.frozen(slots=False)
class Structure:
    """What is known of a model. `Structure.of(model)` is cheap, so ask it where it is needed."""

    _model: StateSpaceModel = attrs.field(eq=False, repr=False)
    initial: Law
    transition: Law
    observation: Law
    closed_form_em: bool
    """Whether the model has this method, for the laws that it has now."""

    @classmethod
    def of(cls, model: StateSpaceModel) -> "Structure":
        """The structure of this model."""

        def keeps(base: type, *methods: str) -> bool:
            return isinstance(model, base) and model.inherits(base, *methods)

        def law(name: str, gaussian: bool, linear: bool) -> Law:
            return Law(
                gaussian=gaussian,
                linear=gaussian and linear,
                has_density=model.provides(f"log_{name}"),
                has_sampler=model.provides(f"sample_{name}"),
                has_gradient=model.provides(f"gradient_{name}"),
                has_table=name == "observation" and _has_table(model),
                from_uniforms=model.provides(f"{name}_from_uniforms"),
            )

        return cls(
            model,
            law("initial", keeps(GaussianTransitionModel, "sample_initial", "log_initial"), True),
            law(
                "transition",
                keeps(GaussianTransitionModel, "sample_transition", "log_transition"),
                keeps(LinearTransitionModel, "transition_mean"),
            ),
            law("observation", keeps(LinearObservationModel, "log_observation"), True),
            model.provides("closed_form_em"),
        )

    @property
    def linear_gaussian(self) -> bool:
        """Whether all three laws are those that the model's matrices describe."""
        model, base = self._model, LinearGaussianModel
        return isinstance(model, base) and model.inherits(base, *_DERIVED)

    def reads_time(self, method: str) -> bool:
        """Whether what this method gives may change with `t`. If not, one call serves all times.

        Ask this and not the model, whose declaration may be for code that a subclass has replaced.
        """
        model = self._model
        if method == "transition_factors" and model.inherits(GaussianTransitionModel, method):
            method = "transition_cov"
        return model.reads_time(method)

    @functools.cached_property
    def state_shape(self) -> tuple[int, ...]:
        """() for a scalar state, and (d,) for a vector."""
        if self.initial.gaussian and isinstance(self._model, GaussianTransitionModel):
            return self._model.initial_gaussian()[0].shape
        return checked.sample_initial(self._model, np.random.default_rng(0), 2).shape[1:]

    @functools.cached_property
    def finite(self) -> bool:
        """Whether the states are whole numbers, after a transition as well as at the start."""
        if self.initial.gaussian or self.transition.gaussian:
            return False
        x = checked.sample_initial(self._model, rng := np.random.default_rng(0), 2)
        if x.dtype.kind != "f":
            with contextlib.suppress(LookupError):  # a model of one time has no transition
                x = checked.sample_transition(self._model, rng, 1, x)
        return x.dtype.kind != "f"


def _has_table(model: StateSpaceModel) -> bool:
    owners = map(vars, (*[model] * hasattr(model, "__dict__"), *type(model).__mro__))
    return "log_observation_table" in next(one for one in owners if "log_observation" in one)
