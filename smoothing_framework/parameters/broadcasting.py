"""Finds out whether a model's methods can take a value of each parameter for each particle.

The model is copied with arrays in its fields, with the particles' axis placed so that its code
broadcasts them. A placement counts only if every particle then gets just what a plain model with
that particle's values gives.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import attrs
import numpy as np

from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters, magnitudes
from smoothing_framework.parameters.names import replaced
from smoothing_framework.support import faults
from smoothing_framework.support.common_random import CommonRandomNumbers

METHODS = "sample_initial", "sample_transition", "log_observation"
Placements: TypeAlias = Mapping[str, str]
"""For each parameter, where the particles' axis goes."""

_PLACEMENTS = "first", "last", "column", "last column"
_MODELS = 3  # in a trial, which the particles take in turn
_FEW_TIMES = 2  # at which each parameter is tried alone; all together are tried at every case
_MOST_OBSERVATIONS = 50  # spread over the data, so that a long series costs no more
_SPREAD = 0.3  # of the models round the start, relative: plain to see, yet seldom invalid
_ROUNDING = 1e-9  # relative: all that another order of the same arithmetic may change


class Abilities(NamedTuple):
    """What a model's code allows."""

    placements: Mapping[str, Placements | None]
    """For each method; None if it does not broadcast."""
    initial_only: Array
    """Which coordinates act on the first state alone."""

    @property
    def needs_groups(self) -> bool:
        """Whether a method that runs at every time does not broadcast."""
        return any(self.placements[method] is None for method in METHODS[1:])


def spread_over(
    base: StateSpaceModel, values: Mapping[str, Array], placements: Placements
) -> StateSpaceModel:
    """A copy of the model that holds these (n, *shape) values, unchecked."""
    changes = {}
    for name, placement in placements.items():
        value = np.moveaxis(values[name], 0, -1) if "last" in placement else values[name]
        changes[name] = value[..., None] if "column" in placement else value
    return cast(StateSpaceModel, replaced(base, changes, _unchecked))


def _unchecked(base: Any, changes: Mapping[str, Any]) -> Any:
    copy: Any = object.__new__(type(base))
    for field in attrs.fields(type(base)):
        if hasattr(base, field.name):
            object.__setattr__(copy, field.name, changes.get(field.name, getattr(base, field.name)))
    if hasattr(copy, "__attrs_post_init__"):  # it may derive values, or only check them
        with contextlib.suppress(Exception):
            copy.__attrs_post_init__()
    return copy


@np.errstate(all="ignore")
def examine(parameters: Parameters, series: Sequence[Sequence[Observation | None]]) -> Abilities:
    """By trials round the start. If the model fails in one, the answer is no."""
    placements: dict[str, Placements | None] = dict.fromkeys(METHODS)
    initial_only = np.zeros(len(parameters.start), bool)
    with faults.tolerated():
        trial = _Trial(parameters, series)
        later = {name for name in parameters.names for m in METHODS[1:] if trial.uses(m, name)}
        initial_only = np.array([name not in later for name in parameters.owners])
        if parameters.entrywise:
            placements = {method: trial.placements(method) for method in METHODS}
    return Abilities(placements, initial_only)


class _Trial:
    """A few particles on the model's own paths, and a few models near the start."""

    def __init__(
        self, parameters: Parameters, series: Sequence[Sequence[Observation | None]]
    ) -> None:
        rng, start = np.random.default_rng(0), parameters.start
        self._parameters, self._base = parameters, parameters.model(start)
        sizes = magnitudes(start, parameters.logarithmic)
        self._u = start + sizes * rng.uniform(-_SPREAD, _SPREAD, (_MODELS, len(start)))
        # A count that is no other axis's length, so that a wrong placement cannot fit by chance.
        taken = {
            checked.sample_initial(self._base, rng, 2)[0].size,
            *np.concatenate([[0], *parameters.layout.shapes]),
        }
        n = min(set(range(2 * _MODELS + 1, 99)) - taken)
        self._which = np.arange(n) % _MODELS
        times = range(1, max(map(len, series)))
        timeless = not Structure.of(self._base).reads_time("sample_transition")
        x = [checked.sample_initial(self._base, rng, n)]
        for t in times[:_FEW_TIMES] if timeless else times:
            x.append(checked.sample_transition(self._base, rng, t, x[-1]))
        seen = [(t, y) for rows in series for t, y in enumerate(rows) if y is not None]
        self._cases: dict[str, list[tuple[Any, ...]]] = {
            "sample_initial": [(n,)],
            "sample_transition": list(enumerate(x[:-1], 1)),
            "log_observation": [
                (t, x[min(t, len(x) - 1)], y)
                for t, y in seen[:: len(seen) // _MOST_OBSERVATIONS + 1]
            ],
        }

    def uses(self, method: str, name: str) -> bool:
        """Whether this parameter changes what the method gives."""
        first, second = (self._outputs(m, method) for m in self._models([name])[:2])
        return any(not np.array_equal(a, b) for a, b in zip(first, second, strict=True))

    def placements(self, method: str) -> Placements | None:
        """Each parameter's, found alone at a few times; and then all tried together at all."""
        found = {}
        for name in self._parameters.names:
            fitting = (one for one in _PLACEMENTS if self._agrees(method, {name: one}, _FEW_TIMES))
            found[name] = next(fitting, "")
        return found if all(found.values()) and self._agrees(method, found, None) else None

    def _models(self, names: Sequence[str]) -> list[StateSpaceModel]:
        each = (self._parameters.values(u) for u in self._u)
        return [self._parameters.with_values({k: values[k] for k in names}) for values in each]

    def _agrees(self, method: str, placements: Placements, count: int | None) -> bool:
        values, which = self._parameters.columns(self._u[self._which]), self._which
        models = [spread_over(self._base, values, placements), *self._models(list(placements))]
        try:
            for found, *plain in zip(
                *(self._outputs(m, method, count) for m in models), strict=True
            ):
                wanted = np.array(plain, float)[which, np.arange(len(which))]
                close = np.allclose(found, wanted, _ROUNDING, 0, equal_nan=True)
                if np.shape(found) != wanted.shape or not close:
                    return False
        except Exception:  # whatever the model makes of arrays that it never agreed to hold
            return False
        return True

    def _outputs(
        self, model: StateSpaceModel, method: str, count: int | None = None
    ) -> Iterator[Any]:
        rng = [CommonRandomNumbers(0)] if method.startswith("sample") else []
        for case in self._cases[method][:count]:
            yield getattr(model, method)(*rng, *map(checked.own, case))
