"""`sf.OnlineEM`: parameters that learn from a stream (Cappé, 2011)."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.statistics.closed_form import closed_form, maximized, statistics
from smoothing_framework.errors import IncompatibleError, InputError, UnavailableError
from smoothing_framework.interfaces.fields import Domain, as_count
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import (
    AdditiveFunctional,
    Functionals,
    unpack,
)
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.streaming.checkpoint import Checkpoint
from smoothing_framework.streaming.checks import Checks
from smoothing_framework.streaming.choice import online
from smoothing_framework.streaming.state import StreamState
from smoothing_framework.streaming.stream import Stream
from smoothing_framework.support.files import PathLike
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords

_OWN = "online_em."  # the prefix of what it keeps beside the smoother's statistics


def _marker(t: int, x: Any, *_: Any) -> Any:
    return x


class OnlineEM(Stream):
    """A stream that takes an M-step after each observation, on discounted statistics.

    The newest term has the weight t^-`step_exponent`. The parameters stay as they are for the first
    `burn_in` observations. The model must have a closed-form M-step.
    """

    @suggests_keywords
    def __init__(
        self,
        model: StateSpaceModel,
        *,
        fixed: str | Iterable[str] = (),
        step_exponent: float = 0.6,
        burn_in: int = 100,
        filter: str | ForwardFilter = "bootstrap",
        smoother: str | BackwardSmoother = "paris",
        n_particles: int = 1000,
        seed: Seed = None,
    ) -> None:
        model = registry.resolve(StateSpaceModel, model)
        self._parameters = Parameters(model, fixed)
        if closed_form(model) is None:
            raise IncompatibleError(
                f"Online EM needs closed_form_em, which {model.label} lacks. sf.fit does without."
            )
        if self._parameters.constrained:
            raise IncompatibleError(
                "Online EM's closed-form M-step cannot hold single entries, or keep a parameter "
                "diagonal or ordered. Hold whole parameters, or use sf.fit."
            )
        Domain(lower=0.5, upper=1, closed=True, array=False).convert("step_exponent", step_exponent)
        # The marker keeps its checkpoints apart from a plain stream's.
        marker = {"online EM": AdditiveFunctional(_marker)}
        super().__init__(
            model,
            marker,
            filter=filter,
            smoother=online(smoother),
            n_particles=n_particles,
            seed=seed,
        )
        self._window = self._smoother.window(
            attrs.evolve(self._problem, functionals=(AdditiveFunctional(_marker, lag=1),))
        )
        values = self._parameters.flat(self._parameters.start)
        own = {
            "values": values,
            "average": values,
            "free": np.array(self._parameters.names),
            "schedule": np.array([step_exponent, as_count("burn_in", burn_in)]),
        }
        # The checks of the ancestry would judge the first, poor parameters, which are forgotten.
        self._state = self._state._replace(
            statistics={_OWN + key: a for key, a in own.items()}, checks=Checks()
        )

    @property
    def model(self) -> StateSpaceModel:
        """The model at the latest parameters."""
        return self._model_at(self._state.statistics[_OWN + "values"])

    @property
    def averaged_model(self) -> StateSpaceModel:
        """The model at the mean of the parameters so far, later ones weighing more: less noisy."""
        return self._model_at(self._state.statistics[_OWN + "average"])

    @property
    def estimate(self) -> Any:
        raise UnavailableError("Online EM estimates parameters: read .model or .averaged_model.")

    @classmethod
    def load(
        cls,
        path: PathLike,
        model: StateSpaceModel,
        functional: Functionals = None,
        *,
        filter: ForwardFilter | None = None,
        smoother: BackwardSmoother | None = None,
    ) -> "OnlineEM":
        """Continue from a checkpoint. `model` is the one that it started from."""
        if functional is not None:
            raise InputError("Online EM takes no functional.")
        checkpoint = Checkpoint.read(path)
        checkpoint.match(model, {"online EM": AdditiveFunctional(_marker)})
        free = set(checkpoint.state.statistics[_OWN + "free"])
        fixed = {name for name, field in Parameters.declared(model).items() if field.domain} - free
        stream = cls(model, fixed=fixed, **checkpoint.options(filter, smoother))
        stream._state = checkpoint.state._replace(
            checks=checkpoint.state.checks._replace(families=None)
        )
        return stream

    def _model_at(self, values: Any) -> StateSpaceModel:
        return self._parameters.with_values(self._parameters.layout.restore(values))

    def _next(self, state: StreamState, y: Observation | None) -> StreamState:
        t, model = self.n_observations, self.model
        own = {k.removeprefix(_OWN): a for k, a in state.statistics.items() if k.startswith(_OWN)}
        sums = {key: a for key, a in state.statistics.items() if not key.startswith(_OWN)}
        own.pop(f"y_{t - self._window}", None)
        if y is not None:
            own[f"y_{t}"] = y
        rows = {
            s: own[f"y_{s}"][()] if f"y_{s}" in own else None
            for s in range(t - self._window + 1, t + 1)
        }
        form = closed_form(model)
        assert form is not None
        functionals = unpack(statistics(form).functionals(model, rows))
        problem = attrs.evolve(self._problem, model=model, functionals=functionals)
        exponent, burn_in = own["schedule"]
        keep = ((t + 1) ** exponent - 1) / max(t, 1) ** exponent  # the newest term has weight 1
        state = self._advance(
            problem, state._replace(statistics=self._smoother.discount(sums, keep)), y
        )
        if t >= burn_in and y is not None:
            parts = self._smoother.estimate(problem, state.recent, state.statistics)
            total = np.sum([part for part in parts if part is not None], axis=0)
            try:
                fitted = maximized(self._parameters, form, total)
            except (InputError, np.linalg.LinAlgError):  # the data so far point at a bound
                fitted = model
            own["values"] = self._parameters.layout.flatten(self._parameters.values_of(fitted))
            own["average"] = own["average"] + 3 / (t - burn_in + 3) * (
                own["values"] - own["average"]
            )
        return state._replace(
            statistics={**state.statistics, **{_OWN + k: a for k, a in own.items()}}
        )
