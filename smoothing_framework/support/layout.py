"""An estimate of any form as one vector, and back."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from smoothing_framework.errors import InputError


@attrs.frozen
class Layout:
    """The keys (None if the estimate is not a dict) and shapes of an estimate's parts."""

    keys: tuple[Any, ...] | None
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, estimate: Any) -> "Layout":
        """The layout of this estimate."""
        if isinstance(estimate, Mapping):
            return cls(tuple(estimate), tuple(np.shape(part) for part in estimate.values()))
        return cls(None, (np.shape(estimate),))

    def flatten(self, value: Any, name: str = "The estimate") -> NDArray[Any]:
        """A vector; one number stands for every entry of a part, or of all."""
        keyed = isinstance(value, Mapping)
        if keyed and set(value) != set(self.keys or ()):
            raise InputError(f"{name} has the keys {list(value)}; the functional has {self.keys}.")
        parts = [value[key] for key in self.keys or ()] if keyed else [value] * len(self.shapes)
        try:
            pairs = zip(parts, self.shapes, strict=True)
            return np.concatenate(
                [np.broadcast_to(p, shape).ravel() for p, shape in pairs], dtype=float
            )
        except (TypeError, ValueError):
            raise InputError(f"{name}, {value!r}, does not fit the shapes {self.shapes}.") from None

    def restore(self, flat: NDArray[Any]) -> Any:
        """The estimate's own form, from the last axis of `flat`."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        pieces = zip(np.split(flat, ends[:-1], axis=-1), self.shapes, strict=True)
        arrays = [piece.reshape(flat.shape[:-1] + shape).copy() for piece, shape in pieces]
        parts = [array if array.ndim else float(array) for array in arrays]
        return parts[0] if self.keys is None else dict(zip(self.keys, parts, strict=True))

    def restore_pair(self, lower: NDArray[Any], upper: NDArray[Any]) -> Any:
        """(lower, upper) in the estimate's form, or a dict of such pairs."""
        first, second = self.restore(lower), self.restore(upper)
        return (first, second) if self.keys is None else {k: (first[k], second[k]) for k in first}

    def labels(self) -> list[str]:
        """A name for each entry of the vector."""
        return [
            f"{key}{list(index) if index else ''}"
            for key, shape in zip(self.keys or ["estimate"], self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]
