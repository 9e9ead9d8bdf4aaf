"""Tells whether a stored file was made for this model and functional.

Names and fields tell most apart. Code that has the same name and fields is told apart by its values
at a few stored states.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from smoothing_framework.errors import CheckpointError, ComponentError, IncompatibleError
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import (
    AdditiveFunctional,
    Functionals,
    unpack,
)
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.storage.descriptions import describe, difference


class Probe(NamedTuple):
    """Where the code is evaluated: a time, a few states, and an observation with its time."""

    t: int
    x: Array
    seen: tuple[int, Any] | None


def fingerprint(
    model: StateSpaceModel, functional: Functionals, probe: Probe | None
) -> dict[str, Any]:
    """What `match` needs, as JSON."""
    return {
        "model": describe(model),
        "functionals": _outline(functional),
        "model_probe": _probe_model(model, probe),
        "functional_probes": [_probe_functional(member, probe) for member in unpack(functional)],
    }


def match(
    stored: Mapping[str, Any],
    model: StateSpaceModel,
    functional: Functionals,
    probe: Probe | None,
    what: str,
) -> Functionals:
    """Raise unless these are what was stored. A dict of functionals comes back in stored order."""
    change = difference(stored["model"], model, "the model")
    if change is None and not _close(stored["model_probe"], _probe_model(model, probe)):
        change = "its densities differ"
    if change:
        raise CheckpointError(f"{what} was saved for another model: {change}.")
    outline = stored["functionals"]
    if sorted(outline, key=str) != sorted(_outline(functional), key=str):
        raise CheckpointError(
            f"{what} was saved for another functional: its (key, lag) were {outline}."
        )
    if isinstance(functional, Mapping):
        keys = {repr(key): key for key in functional}
        functional = {keys[text]: functional[keys[text]] for text, _ in outline}
    for values, member in zip(stored["functional_probes"], unpack(functional), strict=True):
        if not _close(values, _probe_functional(member, probe)):
            raise CheckpointError(f"{what} was saved for another functional: its values differ.")
    return functional


def _outline(functional: Functionals) -> list[list[Any]]:
    keys = map(repr, functional) if isinstance(functional, Mapping) else [None]
    return [[key, member.lag] for key, member in zip(keys, unpack(functional), strict=True)]


def _values(probe: Probe | None, evaluate: Callable[[Probe], Array]) -> list[str] | None:
    if probe is None:
        return None
    try:
        with np.errstate(all="ignore"):
            return [repr(value) for value in evaluate(probe).ravel()[:64].tolist()]
    except ComponentError:  # these states, side by side, may lie outside the support
        return []


def _probe_model(model: StateSpaceModel, probe: Probe | None) -> list[str] | None:
    def evaluate(probe: Probe) -> Array:
        t, x, seen = probe
        values = (
            np.zeros(0) if seen is None else checked.log_observation(model, seen[0], x, seen[1])
        )
        try:
            model.check_transition_density(range(max(t, 1), t + 1), "a probe")
        except IncompatibleError:
            return values
        return np.append(values, checked.log_transition(model, t, x, x[::-1]) if t else [])

    return _values(probe, evaluate)


def _probe_functional(functional: AdditiveFunctional, probe: Probe | None) -> list[str] | None:
    def evaluate(probe: Probe) -> Array:
        if probe.t < functional.lag:
            return np.zeros(0)
        return functional.evaluate(
            probe.t, [np.roll(probe.x, k, axis=0) for k in range(functional.lag + 1)]
        )

    return _values(probe, evaluate)


def _close(stored: list[str] | None, now: list[str] | None) -> bool:
    a, b = (np.array(values or [], float) for values in (stored, now))
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-8, atol=1e-12)
