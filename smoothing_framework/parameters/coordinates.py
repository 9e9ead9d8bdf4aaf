"""A model's free parameters as one unconstrained vector u."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, cast

import attrs
import numpy as np

from smoothing_framework.errors import IncompatibleError, InputError, LimitError
from smoothing_framework.interfaces.fields import LAG_SIGNS
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.covariances import covariances
from smoothing_framework.parameters.names import Field, fields, replaced, selected, value_at
from smoothing_framework.parameters.transforms import (
    Bounded,
    Ordered,
    Probabilities,
    Stationary,
    Transform,
)
from smoothing_framework.support import memory
from smoothing_framework.support.layout import Layout
from smoothing_framework.support.spelling import unknown_name

_STEP = 1e-5  # near the cube root of the precision, where rounding and truncation errors meet
_MOST_COORDINATES = 10_000  # their information would take 1e8 evaluations of the likelihood
_COPIES = 8  # of the matrices of steps and of scores, alive at once in a second difference


class Parameters:
    """The fields declared with `sf.parameter`, at any depth, but for what `fixed` holds.

    `ranges` narrows the bounds of some.
    """

    _movable = True

    def __init__(
        self,
        model: StateSpaceModel,
        fixed: str | Iterable[str] = (),
        ranges: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        if isinstance(fixed, Mapping):
            raise InputError("fixed takes names; set their values on the model itself.")
        self._fixed, self._ranges = [fixed] if isinstance(fixed, str) else list(fixed), ranges or {}
        self._fields = self.declared(model)
        self.transforms: dict[str, Transform] = {}
        labels = _held_labels(model, self._fields, self._fixed)
        given = {name: field.value for name, field in self._fields.items() if field.domain}
        for name, value in given.items():
            held = np.full(np.shape(value), np.nan)
            for label in labels:
                np.copyto(held, value, where=selected(label, name, held.shape))
            if (domain := self._fields[name].domain) and domain.closed:
                np.copyto(held, value, where=np.isin(value, [domain.lower, domain.upper]))
            if np.isnan(held).any() and (transform := self._transform(name, held)).free.any():
                self.transforms[name] = transform
        self.names = tuple(self.transforms)
        if not any(transform.logarithmic.size for transform in self.transforms.values()):
            raise IncompatibleError(
                f"{model.label} has no free parameter. Declare fields with sf.parameter on an "
                "attrs class, and leave at least one out of fixed=. To estimate its states, such "
                "as a regression's coefficients, use sf.smooth."
            )
        # A copy, since a result must not follow later changes to the user's own.
        self._model: StateSpaceModel = replaced(model, given)
        self._aliases = {field.name: field.alias for field in attrs.fields(cast(Any, type(model)))}
        self._nested = any("." in name for name in self.names)
        self.layout = Layout.of({name: given[name] for name in self.names})
        self.start = self.coordinates_of(given)
        self._arrange()

    def _transform(self, name: str, held: Array) -> Transform:
        value, domain = self._fields[name]
        assert domain is not None
        ends = self._ranges.get(name, (domain.lower, domain.upper))
        if domain.structure in ("covariance", "diagonal"):
            return covariances(name, held, value, ends, full=domain.structure == "covariance")
        if domain.structure == "probabilities":
            return Probabilities(held, value)
        if domain.structure in LAG_SIGNS:
            # With an entry held, or a prior on each, the model's own check keeps the rest in place.
            whole = np.isnan(held).all() and held.size > 1 and name not in self._ranges
            if whole:
                return Stationary(held, LAG_SIGNS[domain.structure])
            reach = 1.0 if held.size == 1 else np.inf
            return Bounded(held, max(ends[0], -reach), min(ends[1], reach))
        return (Ordered if domain.structure else Bounded)(held, *ends)

    def _arrange(self) -> None:
        each = self.transforms.values()
        self.owners = [name for name, t in self.transforms.items() for _ in t.logarithmic]
        """The parameter that each coordinate belongs to."""
        self.logarithmic = np.concatenate([t.logarithmic for t in each])
        self.scaling = np.concatenate([t.scaling for t in each])
        """The coordinates that are the logs of sizes."""
        self.free_entries = np.concatenate([t.free.ravel() for t in each])
        """A mask over `flat`: false where `fixed` or a diagonal structure holds the entry."""
        bounds = np.concatenate([t.bounds.reshape(2, -1) for t in each], axis=1)
        self.bounds = np.where(self.free_entries, bounds, [[-np.inf], [np.inf]])
        """The lower and the upper bound of each entry. One that is held has none."""
        self.constrained = not self.free_entries.all() or Ordered in map(type, each)
        """Whether a closed-form M-step, which knows of no held entry or order, does not apply."""
        self.entrywise = all(t.entrywise for t in each)
        ends = np.cumsum([0, *(t.logarithmic.size for t in each)]).tolist()
        self._slices = list(map(slice, ends, ends[1:]))

    @staticmethod
    def declared(model: StateSpaceModel) -> dict[str, Field]:
        """Every `attrs` field of the model, and of the values that it holds, by dotted name."""
        return dict(fields(model))

    def require_room(self, n_terms: int) -> None:
        """Raise unless their matrices can be had, and the scores of so many observations."""
        n, name = len(self.start), max(self.names, key=lambda k: self.transforms[k].free.sum())
        what = f"Estimating {n} parameters"
        advice = f"Hold some with fixed=, starting with {name}, or give them a structure."
        if n > _MOST_COORDINATES:
            raise LimitError(f"{what} is beyond the limit of {_MOST_COORDINATES}. {advice}")
        memory.require(8 * _COPIES * n * (n + n_terms), what, advice)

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

    def values_of(self, model: StateSpaceModel) -> dict[str, Any]:
        """The free parameters' values in a model of the same form."""
        return {name: value_at(model, name) for name in self.names}

    def holding(self, entry: int, value: float, u: Array) -> "Parameters":
        """With one more entry of `flat` held, and a start like u. They are never `rebased`."""
        held = np.concatenate([t.held.ravel() for t in self.transforms.values()])
        owners = np.repeat(range(len(self.names)), [t.held.size for t in self.transforms.values()])
        held[entry], k = value, owners[entry]
        name, piece, other = self.names[k], self._slices[k], copy.copy(self)
        transform = self._transform(name, held[owners == k].reshape(self.layout.shapes[k]))
        own = transform.coordinates(np.asarray(self.values(u)[name]))
        other.transforms, other._movable = self.transforms | {name: transform}, False
        other.start = np.concatenate([u[: piece.start], own, u[piece.stop :]])
        other._arrange()
        return other

    @np.errstate(over="ignore", invalid="ignore")  # the model refuses what overflows
    def _entries(self, u: Array) -> list[Array]:
        pieces = zip(self.transforms.values(), self._slices, strict=True)
        return [transform.value(u[piece]) for transform, piece in pieces]

    def owning(self, coordinates: Array) -> tuple[str, ...]:
        """The names of the parameters that these coordinates, a mask, belong to."""
        return tuple(dict.fromkeys(np.array(self.owners)[coordinates].tolist()))

    def rebased(self, u: Array) -> "Parameters":
        """These, or new coordinates that start at u if a row's largest probability has changed."""
        pieces = zip(self.transforms.values(), self._slices, strict=True)
        if not self._movable or all(transform.suits(u[piece]) for transform, piece in pieces):
            return self
        return Parameters(self.model(u), self._fixed)

    def suggested(self, observations: Array) -> Array | None:
        """The u of the model's own `starting_values`, where those fit the shapes."""
        given = {name: field.value for name, field in self._fields.items()}
        found = self._model.starting_values(
            observations, {k: v for k, v in given.items() if v is not None and "." not in k}
        )
        found = {name: field.value for name, field in fields(found)} | found
        shapes = zip(self.names, self.layout.shapes, strict=True)
        values = {k: found[k] for k, shape in shapes if k in found and np.shape(found[k]) == shape}
        return self.coordinates(self.with_values(values)) if values else None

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
        model: Any = self._model
        if self._nested:
            model = replaced(model, {name: values[name] for name in self.names if name in values})
        else:  # a third quicker, and a fit builds thousands of models
            changes = {self._aliases[name]: values[name] for name in self.names if name in values}
            model = attrs.evolve(model, **changes)
        return cast(StateSpaceModel, model)

    def coordinates(self, model: StateSpaceModel) -> Array:
        """The u of a model of the same form, by the same transforms."""
        return self.coordinates_of(self.values_of(model))

    def nudges(self, u: Array) -> Array:
        """Rows that move one coordinate each, by a step that suits central differences."""
        return np.diag(_STEP * np.where(self.logarithmic, 1.0, np.maximum(np.abs(u), 1.0)))

    def jacobian(self, u: Array) -> Array:
        """d flat / du: (entries, coordinates)."""
        columns = [(self.flat(u + h) - self.flat(u - h)) / (2 * h.max()) for h in self.nudges(u)]
        return np.array(columns).T

    def coordinates_of(self, values: Mapping[str, Any]) -> Array:
        """The u of these values."""
        return np.concatenate(
            [t.coordinates(np.asarray(values[n])) for n, t in self.transforms.items()]
        )

    def log_jacobian(self, u: Array) -> float:
        """What turns a log-density of the parameters into one of u."""
        pieces = zip(self.transforms.values(), self._slices, strict=True)
        return sum(transform.log_jacobian(u[piece]) for transform, piece in pieces)


def magnitudes(u: Array, logarithmic: Array) -> Array:
    """The size of a large change in each coordinate, before the data have been asked."""
    return np.where(logarithmic | (u == 0), 1.0, np.abs(u))


def _held_labels(model: Any, declared: Mapping[str, Field], fixed: list[str]) -> list[str]:
    """Those in `fixed`, and the `known_parameters` of the model and of each value that it holds."""
    owners = {"": model} | {f"{name}.": field.value for name, field in declared.items()}
    known = [
        prefix + label
        for prefix, owner in owners.items()
        if attrs.has(type(owner))
        for label in getattr(owner, "known_parameters", ())
    ]
    # A model may list a plain name that is no field of its own, as a subclass's.
    for label in [*fixed, *(label for label in known if not label.isidentifier())]:
        if label not in declared and (name := str(label).rsplit("[", 1)[0]) not in declared:
            raise InputError(unknown_name("field in fixed", name, declared))
        if label not in declared and not isinstance(declared[name].value, float | np.ndarray):
            raise InputError(
                f"{name} is no array. Name what it holds with a dot, as in '{name}.0'."
            )
    return [*fixed, *known]
