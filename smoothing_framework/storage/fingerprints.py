"""Tells whether a stored file was made for this model, method, data and functional.

Names and fields tell most apart. Code that has the same name and fields is told apart by its values
at a few stored states.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smoothing_framework.errors import (
    CheckpointError,
    ComponentError,
    IncompatibleError,
)
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import (
    AdditiveFunctional,
    Functionals,
    unpack,
)
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.storage.descriptions import describe, difference

N_PROBE_STATES = 3  # several, since two densities may agree at any one state
_MOST_VALUES = 64  # of one probe, so that a large functional leaves the header small
_RTOL, _ATOL = 1e-8, 1e-12  # another machine may round the same code differently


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
        "model_probe": _values(_densities, model, probe),
        "functional_probes": [_values(_term, member, probe) for member in unpack(functional)],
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
    if change is None and not _close(stored["model_probe"], _values(_densities, model, probe)):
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
        if not _close(values, _values(_term, member, probe)):
            raise CheckpointError(f"{what} was saved for another functional: its values differ.")
    return functional


def fingerprint_run(
    settings: Mapping[str, Any],
    entropy: list[int],
    probes: Sequence[float] = (),
    laws: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """What `match_run` needs, as JSON.

    `probes` are values of the code that the run calls, and `laws` are checksums of it, by name.
    """
    described = {key: describe(value) for key, value in settings.items()}
    code = {key: one for key, one in [("probes", list(map(repr, probes))), ("laws", laws)] if one}
    return {"entropy": entropy, **code, "settings": described}


def match_run(
    stored: Mapping[str, Any],
    settings: Mapping[str, Any],
    entropy: list[int] | None,
    what: str,
    probes: Sequence[float] = (),
    laws: Mapping[str, float] | None = None,
) -> None:
    """Raise unless a run with these settings is the stored one. With no `entropy`, any will do.

    A setting that the file lacks counts as None, so that a later version may add one.
    """
    was = stored["settings"]
    changes = [difference(was.get(key), settings.get(key), key) for key in {**was, **settings}]
    if not _close(stored.get("probes"), probes):
        code = (
            "the code of the model or likelihood" if was.get("likelihood") else "the model's code"
        )
        changes.append(f"the priors or {code} differ")
    if laws and (sums := stored.get("laws")):
        edited = (k for k in {**sums, **laws} if not _close([sums.get(k, 0)], [laws.get(k, 0)]))
        changes += [f"{name} differs" for name in edited]
    if entropy not in (None, stored["entropy"]):
        changes.append("the seed differs")
    if change := next(filter(None, changes), None):
        raise CheckpointError(
            f"{what} has other settings: {change}. Restore them to resume it, or choose another "
            "file."
        )


def digest(series: Iterable[Any]) -> str:
    """The data of one series or several, as a setting."""
    return " ".join(describe(observations.values)["sha256"] for observations in series)


def first_seen(series: Iterable[Any]) -> tuple[int, Any] | None:
    """The time and value of the first observation that is not missing."""
    return next(((t, y) for one in series for t, y in enumerate(one) if y is not None), None)


def _outline(functional: Functionals) -> list[list[Any]]:
    keys = map(repr, functional) if isinstance(functional, Mapping) else [None]
    return [[key, member.lag] for key, member in zip(keys, unpack(functional), strict=True)]


def _values(evaluate: Callable[..., Array], code: Any, probe: Probe | None) -> list[str] | None:
    if probe is None:
        return None
    try:
        with np.errstate(all="ignore"):
            return list(map(repr, evaluate(code, *probe).ravel()[:_MOST_VALUES].tolist()))
    except (ComponentError, IncompatibleError):  # outside the support, or with no density
        return []


def _densities(model: StateSpaceModel, t: int, x: Array, seen: tuple[int, Any] | None) -> Array:
    values = np.zeros(0) if seen is None else checked.log_observation(model, seen[0], x, seen[1])
    try:
        model.check_transition_density(range(max(t, 1), t + 1), "a probe")
    except IncompatibleError:
        return values
    return np.append(values, checked.log_transition(model, t, x, x[::-1]) if t else [])


def _term(functional: AdditiveFunctional, t: int, x: Array, seen: object) -> Array:
    if t < functional.lag:
        return np.zeros(0)
    return functional.evaluate(t, [np.roll(x, k, axis=0) for k in range(functional.lag + 1)])


def _close(stored: Sequence[str] | None, now: Sequence[str | float] | None) -> bool:
    a, b = (np.array(values or [], float) for values in (stored, now))
    return a.shape == b.shape and np.allclose(a, b, _RTOL, _ATOL, equal_nan=True)
