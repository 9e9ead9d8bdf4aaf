"""What a model says about its coordinates, beyond their laws."""

import inspect
import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

from smoothing_framework.errors import ComponentError
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array


class Traits(NamedTuple):
    """Each is empty, or None, where the model says nothing."""

    names: tuple[str, ...] = ()
    """One for each coordinate of the state."""
    angles: tuple[int, ...] = ()
    n_states: int | None = None
    regimes: tuple[str, ...] = ()
    """One name for each value of a finite state."""

    @classmethod
    def of(cls, model: StateSpaceModel, particles: Array) -> "Traits":
        """Checked against the shape of these states."""
        size, finite = particles[0].size, particles.dtype.kind != "f"
        declared = getattr(model, "n_states", None)
        n_states = int(declared) if finite and isinstance(declared, numbers.Integral) else None
        angles, given = angles_of(model, "angles", size), _declared(model, "state_names")
        names = (
            tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        )
        regimes = finite and size == 1 and len(names) > 1 and n_states in (None, len(names))
        strings = all(isinstance(name, str) and name for name in names)
        distinct = strings and len(set(names)) == len(names)
        if not distinct or not (regimes or len(names) in (0, size)):
            raise ComponentError(
                f"state_names returned {given!r}; it must give a different string for each of the "
                f"state's {size} coordinate(s), or for each value of a finite state."
            )
        return cls((), angles, len(names), names) if regimes else cls(names, angles, n_states)


def angles_of(model: StateSpaceModel, method: str, size: int) -> tuple[int, ...]:
    """What `angles` or `observation_angles` declares, checked against the number of coordinates."""
    given = _declared(model, method)
    found = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(_is_index(k) and 0 <= k < size for k in found):
        raise ComponentError(
            f"{method} returned {given!r}; it must give indices from 0 to {size - 1}, as in (0,)."
        )
    return tuple(sorted(set(map(int, found))))


def _is_index(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _declared(model: StateSpaceModel, method: str) -> Any:
    """A model may use the name for something else: a field of data, or a method with arguments."""
    if not model.provides(method):
        return ()
    found = getattr(model, method)
    if not callable(found):
        listed = isinstance(found, tuple | list) and all(map(_is_index, found))
        return found if listed and found is getattr(type(model), method) else ()
    try:
        inspect.signature(found).bind()
    except TypeError:
        return ()
    given = found()
    return () if given is None else given
