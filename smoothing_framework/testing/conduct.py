"""How a method must behave, whatever it computes."""

import contextlib
import copy
import pickle
import random
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import DegeneracyWarning
from smoothing_framework.interfaces.component import Component
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.numerics.arrays import Array


def require(condition: object, message: str) -> None:
    """An assertion that `python -O` keeps."""
    if not condition:
        raise AssertionError(message)


@contextlib.contextmanager
def checking(component: object, base: type[Component]) -> Iterator[None]:
    """Turn whatever goes wrong into an AssertionError that names the component."""
    if not isinstance(component, base):
        raise AssertionError(f"{component!r} is not an instance of {base.__name__}.")
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", DegeneracyWarning)
            yield
    except AssertionError as error:
        raise AssertionError(f"{component.label}: {error}") from None
    except Exception as error:
        raise AssertionError(f"{component.label}: {type(error).__name__}: {error}") from error


def call(name: str, method: Callable[..., Any], *arguments: Any) -> Any:
    """Call a method, which must leave its arguments and the global random state alone."""
    before, state = _contents(arguments), _global_state()
    returned = method(*arguments)
    require(
        _global_state() == state,
        f"{name} uses global random state; draw from the rng that is passed in.",
    )
    require(_contents(arguments) == before, f"{name} writes into its arguments.")
    return copy.deepcopy(returned)


def evaluate(name: str, method: Callable[..., Any], *arguments: Any) -> Any:
    """`call`, for a method that must give the same result every time."""
    first, again = (call(name, method, *arguments) for _ in range(2))
    require(same(first, again), f"{name} gives other results for the same arguments.")
    return first


def draw(name: str, method: Callable[..., Any], rng: np.random.Generator, *arguments: Any) -> Any:
    """`call`, for a method whose first argument is a generator, its only source of randomness."""
    first = call(name, method, copy.deepcopy(rng), *arguments)
    again = call(name, method, rng, *arguments)
    require(
        same(first, again),
        f"{name} gives other results from the same generator state; draw from the rng that is "
        "passed in.",
    )
    return first


def require_fresh(name: str, first: Array, second: Array) -> None:
    """Two draws from the same inputs, which vary within themselves, must differ."""
    varies = (first != first[0]).mean() > 0.05
    require(
        not (varies and np.array_equal(first, second)), f"{name} ignores the rng that is passed in."
    )


def same(first: Any, second: Any) -> bool:
    """Whether two results hold the same numbers."""
    return bool(_contents(first) == _contents(second))


def _global_state() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002


def _contents(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | float):
        return np.shape(value), np.asarray(value).tobytes()
    if isinstance(value, ParticleSet):
        return _contents(attrs.astuple(value))
    if isinstance(value, Mapping):
        return _contents(list(value.items()))
    if isinstance(value, list | tuple):
        return [_contents(item) for item in value]
    return value if isinstance(value, int | str) else None
