"""Coordinates in which one entry of one parameter is held at a value."""

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.parameters.transforms import Transform
from smoothing_framework.support.spelling import unknown_name


class Entry:
    """One number of a parameter. Its `place` is its value on a scale that has no bounds."""

    def __init__(self, parameters: Parameters, label: str) -> None:
        labels = parameters.layout.labels()
        bare = [one.replace(" ", "") for one in labels]
        if (given := str(label).replace(" ", "")) not in bare:
            if entries := [one for one in labels if one.startswith(f"{given}[")]:
                raise InputError(f"{label} is an array; name one entry, such as {entries[0]!r}.")
            raise InputError(unknown_name("free parameter", label, labels))
        self._parameters, self._index = parameters, bare.index(given)
        self.label, self.name = labels[self._index], given.partition("[")[0]
        first = next(k for k, one in enumerate(bare) if one.partition("[")[0] == self.name)
        self._inner, self._span = parameters.transform(self.name)
        self._entry = self._index - first
        self._direction, self._scale = self._inner.lever(self._entry)
        if not self._direction.any():
            raise InputError(f"{self.label} cannot vary: its row of probabilities fixes it.")
        self.bounds = tuple(parameters.bounds[:, self._index].tolist())
        self.logarithmic = bool(np.isfinite(self.bounds).any())

    def value(self, place: Array) -> Array:
        """From places to the parameter's own units."""
        return self._scale.value(place)

    def place(self, value: Array) -> Array:
        """And back."""
        return self._scale.coordinates(value)

    def place_at(self, u: Array) -> float:
        """At a point in the fit's coordinates."""
        return float(self.place(self._parameters.flat(u)[[self._index]])[0])

    def pinned(self, u: Array, place: float) -> tuple[Parameters, Array]:
        """The parameters with the entry held at a place, and their point that is like u."""
        pin = _Pinned(self._inner, self._entry, u[self._span], place)
        near = np.concatenate([u[: self._span.start], pin.start, u[self._span.stop :]])
        return self._parameters.with_transform(self.name, pin), near


class _Pinned(Transform):
    """One coordinate is left out, and the rest are slid along the lever to the entry's place."""

    def __init__(self, inner: Transform, entry: int, u: Array, place: float) -> None:
        self._inner, self._entry, self._place = inner, entry, place
        self._direction, self._scale = inner.lever(entry)
        self._k = int(np.flatnonzero(self._direction)[0])
        u = self._slid(u)
        self._left_out, self.start = u[self._k], np.delete(u, self._k)
        self.logarithmic, self.scales = np.delete(inner.logarithmic, self._k), inner.scales

    @np.errstate(all="ignore")
    def _slid(self, u: Array) -> Array:
        if self._inner.entrywise:
            return np.where(self._direction, self._place, u)
        ends = [self._inner.value(u + share * self._direction)[self._entry] for share in (0, -1)]
        here, behind = self._scale.coordinates(np.array(ends))
        return np.asarray(u + (self._place - here) / (here - behind) * self._direction)

    def value(self, u: Array) -> Array:
        return self._inner.value(self._slid(np.insert(u, self._k, self._left_out)))

    def coordinates(self, value: Array) -> Array:
        u = self._inner.coordinates(value)
        share = (self._left_out - u[self._k]) / self._direction[self._k]
        return np.delete(u + share * self._direction, self._k)

    def lever(self, entry: int) -> tuple[Array, Transform]:
        raise TypeError("Only one entry can be held.")

    def log_jacobian(self, u: Array) -> float:
        raise TypeError("A parameter with a held entry has no density.")
