"""One entry of one parameter, as a profile moves it."""

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.parameters.transforms import Interval
from smoothing_framework.support.spelling import unknown_name


class Entry:
    """One number of a parameter. Its `place` is its value on a scale that has no bounds."""

    def __init__(self, parameters: Parameters, label: str) -> None:
        labels = parameters.layout.labels()
        bare = [one.replace(" ", "") for one in labels]
        if (given := str(label).replace(" ", "")) not in bare:
            if entries := [one for one in labels if one.startswith(f"{label}[")]:
                raise InputError(f"{label} is an array; name one entry, such as {entries[0]!r}.")
            raise InputError(unknown_name("free parameter", label, labels))
        self._parameters, self._index = parameters, bare.index(given)
        self.label, u = labels[self._index], parameters.start
        if len(parameters.holding(self._index, parameters.flat(u)[self._index], u).start) == len(u):
            raise InputError(
                f"{self.label} cannot vary: it is held, or its row of probabilities fixes it."
            )
        self.bounds = tuple(parameters.bounds[:, self._index].tolist())
        self.logarithmic = bool(np.isfinite(self.bounds).any())
        scale = Interval(*self.bounds)
        self.value, self.place = scale.value, scale.coordinates
        """From places to the parameter's own units, and back."""

    def place_at(self, u: Array) -> float:
        """At a point in the fit's coordinates."""
        return float(self.place(self._parameters.flat(u)[[self._index]])[0])

    def pinned(self, u: Array, place: float) -> tuple[Parameters, Array]:
        """The parameters with the entry held at a place, and their point that is like u."""
        pinned = self._parameters.holding(self._index, float(self.value(np.array(place))), u)
        return pinned, pinned.start
