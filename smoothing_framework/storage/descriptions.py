"""Components as JSON, so that a stored file can rebuild them or tell that it met others."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.errors import SmoothingError
from smoothing_framework.interfaces import KINDS
from smoothing_framework.interfaces.component import Component


def describe(value: Any, depth: int = 0) -> Any:
    """Numbers and text as they are, an array by its digest, a component by its name and options."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value) if isinstance(value, float) and not np.isfinite(value) else value
    if isinstance(value, Component) and depth < 8:
        kind = next((kind for kind, base in KINDS.items() if isinstance(value, base)), None)
        options = {name: describe(option, depth + 1) for name, option in _options(value).items()}
        return {"kind": kind, "name": value.label, "options": options}
    if isinstance(value, Mapping) and depth < 8:
        return {"options": {repr(key): describe(item, depth + 1) for key, item in value.items()}}
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iubf" or not array.ndim:
        return {"type": type(value).__name__}
    digest = hashlib.sha256(np.ascontiguousarray(array, "<f8").tobytes()).hexdigest()
    return {"shape": list(array.shape), "sha256": digest}


def difference(stored: Any, value: Any, name: str) -> str | None:
    """How `value` differs from what `describe` gave, in words; None if it does not.

    An option that was not stored is passed over, so that a later version may add one. An array may
    have grown at its end, as covariates do.
    """
    if isinstance(stored, dict) and "shape" in stored and np.ndim(value):
        return (
            None
            if describe(np.asarray(value)[: stored["shape"][0]]) == stored
            else f"{name} differs"
        )
    if (
        isinstance(stored, dict)
        and isinstance(value, Component)
        and stored.get("name") == value.label
    ):
        options = _options(value)
        found = (
            difference(option, options.get(key), key) for key, option in stored["options"].items()
        )
        return next((text for text in found if text), None)
    now = describe(value)
    if now == stored:
        return None
    was, now = (
        part.get("name", "...") if isinstance(part, dict) else part for part in (stored, now)
    )
    return f"{name} was {was} and is {now}"


def rebuild(stored: Any) -> Any:
    """The registered component that was described, or None if that takes more than names."""
    try:
        return _rebuild(stored)
    except (SmoothingError, KeyError):
        return None


def _rebuild(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    options = {key: _rebuild(option) for key, option in stored["options"].items()}
    return registry.create(stored["kind"], stored["name"], **options)


def _options(component: Any) -> dict[str, Any]:
    if attrs.has(type(component)):
        return {
            f.alias: getattr(component, f.name) for f in attrs.fields(type(component)) if f.init
        }
    if dataclasses.is_dataclass(component):
        return {f.name: getattr(component, f.name) for f in dataclasses.fields(component) if f.init}
    return {key: value for key, value in vars(component).items() if not key.startswith("_")}
