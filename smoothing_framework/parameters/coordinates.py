"""A model's free parameters as one unconstrained vector u."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, cast

import attrs
import numpy as np

from smoothing_framework.errors import IncompatibleError, InputError
from smoothing_framework.interfaces.fields import DOMAIN_KEY
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.transforms import Transform
from smoothing_framework.support.layout import Layout
from smoothing_framework.support.spelling import unknown_name


class Parameters:
    """The fields declared with `sf.parameter`, but for those in `fixed`.

    `ranges` narrows the bounds of some.
    """

    _movable = True

    def __init__(
        self,
        model: StateSpaceModel,
        fixed: str | Iterable[str] = (),
        ranges: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        fields = self.declared(model)
        if isinstance(fixed, Mapping):
            raise InputError("fixed takes names; set their values on the model itself.")
        held = {fixed} if isinstance(fixed, str) else set(fixed)
        for name in held - set(fields):
            raise InputError(unknown_name("field in fixed", name, fields))
        self._aliases = {name: field.alias or name for name, field in fields.items()}
        self._transforms = {
            name: Transform.of(
                name, domain, np.asarray(getattr(model, name)), (ranges or {}).get(name)
            )
            for name, field in fields.items()
            if (domain := field.metadata.get(DOMAIN_KEY)) is not None
            and domain.fitted
            and getattr(model, name) is not None
            and name not in held | set(model.known_parameters)
        }
        self.names = tuple(self._transforms)
        if not any(transform.start.size for transform in self._transforms.values()):
            raise IncompatibleError(
                f"{model.label} has no free parameter. Declare fields with sf.parameter on an "
                "attrs class, and leave at least one out of fixed=."
            )
        # A copy, since a result must not follow later changes to the user's own.
        self._model: StateSpaceModel = attrs.evolve(cast(Any, model))
        self.layout = Layout.of({name: getattr(model, name) for name in self.names})

        limits = [
            fields[name].metadata[DOMAIN_KEY].limits(getattr(model, name)) for name in self.names
        ]
        self.bounds = np.concatenate(limits, axis=1)
        """The lower and the upper bound of each entry."""
        self._fixed = held
        self._arrange()

    def _arrange(self) -> None:
        each = self._transforms.values()
        self.owners = [name for name, t in self._transforms.items() for _ in t.start]
        """The parameter that each coordinate belongs to."""
        self.start = np.concatenate([t.start for t in each])
        self.logarithmic = np.concatenate([t.logarithmic for t in each])
        self.scaling = np.concatenate([t.logarithmic & t.scales for t in each])
        """The coordinates that are the logs of sizes."""
        self.entrywise = all(t.entrywise for t in each)
        ends = np.cumsum([0, *(t.start.size for t in each)]).tolist()
        self._slices = list(map(slice, ends, ends[1:]))

    @staticmethod
    def declared(model: StateSpaceModel) -> "dict[str, attrs.Attribute[Any]]":
        """Every `attrs` field of the model."""
        cls: Any = type(model)
        return attrs.fields_dict(cls) if attrs.has(cls) else {}

    def flat(self, u: Array) -> Array:
        """Every entry of every parameter, at u."""
        return np.concatenate(self._entries(u))

    def values(self, u: Array) -> dict[str, Any]:
        """The parameters by name, at u."""
        each = zip(self.names, self._entries(u), self.layout.shapes, strict=True)
        return {name: v.reshape(shape).copy() if shape else v.item() for name, v, shape in each}

    def columns(self, u: Array) -> dict[str, Array]:
        """`values` for each of n rows of u, as (n, *shape) arrays, if they are all `entrywise`."""
        each = zip(self.names, self._entries(u.T), self.layout.shapes, strict=True)
        return {name: v.T.reshape(len(u), *shape).copy() for name, v, shape in each}

    def transform(self, name: str) -> tuple[Transform, slice]:
        """That of one parameter, and where its coordinates are."""
        return self._transforms[name], self._slices[self.names.index(name)]

    def with_transform(self, name: str, transform: Transform) -> "Parameters":
        """The same parameters, with other coordinates for one. They are never `rebased`."""
        other = copy.copy(self)
        other._transforms, other._movable = self._transforms | {name: transform}, False
        other._arrange()
        return other

    @np.errstate(over="ignore", invalid="ignore")  # the model refuses what overflows
    def _entries(self, u: Array) -> list[Array]:
        pieces = zip(self._transforms.values(), self._slices, strict=True)
        return [transform.value(u[piece]) for transform, piece in pieces]

    def owning(self, coordinates: Array) -> tuple[str, ...]:
        """The names of the parameters that these coordinates, a mask, belong to."""
        return tuple(dict.fromkeys(np.array(self.owners)[coordinates].tolist()))

    def rebased(self, u: Array) -> "Parameters":
        """These, or new coordinates that start at u if a row's largest probability has changed."""
        pieces = zip(self._transforms.values(), self._slices, strict=True)
        if not self._movable or all(transform.suits(u[piece]) for transform, piece in pieces):
            return self
        return Parameters(self.model(u), self._fixed)

    def suggested(self, observations: Array) -> Array | None:
        """The u of the model's own `starting_values`, where those fit the shapes."""
        model, fields = self._model, self.declared(self._model)
        given = {name: getattr(model, name) for name in fields}
        found = model.starting_values(
            observations, {k: v for k, v in given.items() if v is not None}
        )
        values = {k: v for k, v in found.items() if np.shape(v) == np.shape(given.get(k, ()))}
        return self.coordinates(self.with_values(values)) if set(values) & set(self.names) else None

    def model(self, u: Array) -> StateSpaceModel:
        """The model at u."""
        return self.with_values(self.values(u))

    def accepts(self, u: Array) -> bool:
        """Whether u has a model: a value may round onto a bound, or break a rule of its own."""
        try:
            self.model(u)
        except (ValueError, ArithmeticError):
            return False
        return True

    def with_values(self, values: Mapping[str, Any]) -> StateSpaceModel:
        """The model with these values for its free parameters."""
        changes = {self._aliases[name]: values[name] for name in self.names if name in values}
        model: Any = self._model
        changed: StateSpaceModel = attrs.evolve(model, **changes)
        return changed

    def coordinates(self, model: StateSpaceModel) -> Array:
        """The u of a model of the same form, by the same transforms."""
        return self.coordinates_of({name: getattr(model, name) for name in self.names})

    def nudges(self, u: Array) -> Array:
        """Rows that move one coordinate each, by a step that suits central differences."""
        return np.diag(1e-5 * np.where(self.logarithmic, 1.0, np.maximum(np.abs(u), 1.0)))

    def jacobian(self, u: Array) -> Array:
        """d flat / du: (entries, coordinates)."""
        columns = [(self.flat(u + h) - self.flat(u - h)) / (2 * h.max()) for h in self.nudges(u)]
        return np.array(columns).T

    def coordinates_of(self, values: Mapping[str, Any]) -> Array:
        """The u of these values."""
        return np.concatenate(
            [t.coordinates(np.asarray(values[n])) for n, t in self._transforms.items()]
        )

    def log_jacobian(self, u: Array) -> float:
        """What turns a log-density of the parameters into one of u."""
        pieces = zip(self._transforms.values(), self._slices, strict=True)
        return sum(transform.log_jacobian(u[piece]) for transform, piece in pieces)
