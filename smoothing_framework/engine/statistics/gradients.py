"""The terms of Fisher's identity: gradients of the model's log-densities in u."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from smoothing_framework.engine.statistics.terms import Terms
from smoothing_framework.errors import ComponentError
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support.spelling import unknown_name

_MAPPINGS = (dict, Mapping)  # the test for a dict is the quicker


def score_terms(parameters: Parameters, u: Array, *, differences: bool = False) -> Terms:
    """From the model's own gradients where it has them, unless `differences` is set."""
    model = parameters.model(u)
    parts: list[Callable[..., Array]] = []
    for part in "initial", "transition", "observation":
        if not differences and model.provides(f"gradient_{part}"):
            parts.append(_Own(model, f"gradient_{part}", parameters, u))
        else:
            model.require(f"log_{part}", needed_by="The score")
            parts.append(_Differences(getattr(checked, f"log_{part}"), parameters, u))
    return Terms(len(u), *parts)


class _Own:
    """The model's gradient in its parameters, carried to u by the chain rule."""

    def __init__(
        self, model: StateSpaceModel, method: str, parameters: Parameters, u: Array
    ) -> None:
        self._model, self._method, self._width = model, method, len(u)
        blocks = parameters.layout.restore(parameters.jacobian(u).T)
        self._blocks = {name: (b.shape[1:], b.reshape(len(u), -1)) for name, b in blocks.items()}
        self._chains: dict[tuple[str, ...], Array] = {}

    def __call__(self, *arguments: Any) -> Array:
        n = len(arguments[0] if len(arguments) == 1 else arguments[1])
        returned = getattr(self._model, self._method)(*map(checked.own, arguments))
        if not isinstance(returned, _MAPPINGS):
            raise ComponentError(f"{self._method} must return a dict from name to gradient.")
        if (names := tuple(returned)) not in self._chains:
            self._chains[names] = self._chain(names)
        chain = self._chains[names]
        rows, end = np.empty((chain.shape[1], n)), 0
        for name, gradient in returned.items():
            if name in self._blocks:
                shape, block = self._blocks[name]
                if (gradient := np.asarray(gradient)).shape != (n, *shape):
                    raise ComponentError(
                        f"{self._method} returned shape {gradient.shape} for {name}; expected "
                        f"{(n, *shape)}."
                    )
                start, end = end, end + block.shape[1]
                rows[start:end] = gradient.reshape(n, -1).T if shape else gradient
        return np.asarray(np.dot(chain, rows).T)

    def _chain(self, names: tuple[str, ...]) -> Array:
        """The derivatives in u of the entries of those parameters that are free."""
        for name in names:
            if not (hasattr(self._model, name) or name in Parameters.declared(self._model)):
                raise ComponentError(
                    unknown_name(f"parameter in {self._method}", name, self._blocks)
                )
        blocks = [self._blocks[name][1] for name in names if name in self._blocks]
        return np.concatenate([np.zeros((self._width, 0)), *blocks], axis=1)


class _Differences:
    """Central differences of a log-density."""

    def __init__(self, density: Callable[..., Array], parameters: Parameters, u: Array) -> None:
        nudges = parameters.nudges(u)
        self._density, self._widths = density, 2 * nudges.diagonal()
        self._models = [[parameters.model(u + sign * h) for h in nudges] for sign in (1, -1)]

    def __call__(self, *arguments: Any) -> Array:
        ahead, behind = (
            np.array([self._density(m, *arguments) for m in side]) for side in self._models
        )
        with np.errstate(invalid="ignore"):
            change = np.where(ahead == behind, 0.0, ahead - behind)  # both may be -inf
        return np.asarray(change.T / self._widths)
