"""Tells whether a stored file was made for this model, method, data and functional.

Names and fields tell most apart. Code that has the same name and fields is told apart by its values
at a few stored states.
"""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from smoothing_framework.errors import (
    CheckpointError,
    ComponentError,
    IncompatibleError,
    SmoothingError,
)
from smoothing_framework.interfaces.likelihood import LikelihoodMethod
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import (
    AdditiveFunctional,
    Functionals,
    unpack,
)
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.storage.descriptions import describe, difference

N_PROBE_STATES = 3  # several, since two densities may agree at any one state
_MOST_VALUES = 64  # of one probe, so that a large functional leaves the header small
_RTOL, _ATOL = 1e-8, 1e-12  # another machine may round the same code differently
_PROBE_TIMES, _PROBE_PARTICLES = 10, 100  # few, so that a likelihood's probe is quick
_OFFSET = 1000.0  # on its terms: `_RTOL` then allows 1e-5, as a quadrature may pick other nodes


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
    settings: Mapping[str, Any], entropy: list[int], probes: Sequence[float] = ()
) -> dict[str, Any]:
    """What `match_run` needs, as JSON. `probes` are values of the code that the run calls."""
    described = {key: describe(value) for key, value in settings.items()}
    code = {"probes": list(map(repr, probes))} if probes else {}
    return {"entropy": entropy, **code, "settings": described}


def match_run(
    stored: Mapping[str, Any],
    settings: Mapping[str, Any],
    entropy: list[int] | None,
    what: str,
    probes: Sequence[float] = (),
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


def probe_posterior(
    log_prior: Callable[[Array], float], start: Array, model: StateSpaceModel, series: Iterable[Any]
) -> list[float]:
    """Values of the prior about `start`, and of the model's densities at states of 0 and 1."""
    direction, seen = np.cos(np.arange(len(start))), first_seen(series)
    found = [log_prior(start + shift * direction) for shift in (0, 0.5, -1)]
    if (structure := Structure.of(model)).initial.diffuse:
        x = np.zeros((N_PROBE_STATES, *structure.state_shape))
    else:
        x = checked.sample_initial(model, np.random.default_rng(0), N_PROBE_STATES)
    x = np.zeros_like(x) + np.arange(len(x)).reshape(-1, *[1] * (x.ndim - 1)) % 2
    with contextlib.suppress(SmoothingError, LookupError, ValueError), np.errstate(all="ignore"):
        if seen is not None:
            found += checked.log_observation(model, seen[0], x, seen[1]).tolist()
        found += checked.log_transition(model, 1, x, np.roll(x, 1, axis=0)).tolist()
    return found


def probe_likelihood(
    method: LikelihoodMethod, model: StateSpaceModel, series: Iterable[Any]
) -> list[float]:
    """Its terms on the first few observations, on a fixed seed."""
    y = max(series, key=lambda one: len(one.times_seen))
    end = max(y.times_seen[:_PROBE_TIMES], default=0) + 1
    y, rng = attrs.evolve(y, values=y.values[:end].copy(), index=None), np.random.default_rng(0)
    # It may refuse so short a series, or this start. The run itself reports any real fault.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        terms = method.bind(rng, model, y, _PROBE_PARTICLES, None, False).terms
        return [_OFFSET + float(term) for term in terms[-_MOST_VALUES:]]
    return []


def _outline(functional: Functionals) -> list[list[Any]]:
    keys = map(repr, functional) if isinstance(functional, Mapping) else [None]
    return [[key, member.lag] for key, member in zip(keys, unpack(functional), strict=True)]


def _values(evaluate: Callable[..., Array], code: Any, probe: Probe | None) -> list[str] | None:
    if probe is None:
        return None
    try:
        with np.errstate(all="ignore"):
            return list(map(repr, evaluate(code, *probe).ravel()[:_MOST_VALUES].tolist()))
    except ComponentError:  # these states, side by side, may lie outside the support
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
