"""Components as JSON, so that a stored file can rebuild them or tell that it met others."""

import dataclasses
import datetime
import hashlib
import numbers
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.errors import SmoothingError
from smoothing_framework.interfaces import KINDS
from smoothing_framework.interfaces.component import Component
from smoothing_framework.interfaces.fields import is_parameter
from smoothing_framework.numerics.arrays import Array

_COLLECTIONS = Mapping, tuple, list
# Their text gives their value. That of other objects may hold an address, which varies by run.
_CELLS = str, numbers.Number, np.generic, datetime.date, datetime.timedelta
_DEEPEST = 8  # levels of nesting, so that a value that holds itself has a finite description


def describe(value: Any, depth: int = 0) -> Any:
    """Numbers and text as they are, an array by its digest, a component by its name and options.

    A dict, an `attrs` value and a sequence that holds one go by their parts; the rest by its type.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value) if isinstance(value, float) and not np.isfinite(value) else value
    if (array := _numbers(value)) is not None:
        digest = hashlib.sha256(np.ascontiguousarray(array, "<f8").tobytes()).hexdigest()
        return {"shape": list(array.shape), "sha256": digest}
    opened = isinstance(value, Component | Mapping) or _holds_attrs(value, depth)
    if not opened or depth >= _DEEPEST:
        return {"type": type(value).__name__}
    options = {name: describe(part, depth + 1) for name, part in _parts(value).items()}
    return _identity(value) | {"options": options}


def difference(stored: Any, value: Any, name: str) -> str | None:
    """How `value` differs from what `describe` gave, in words; None if it does not.

    What was not stored is passed over: an option, so that a later version may add one, and the
    parts of a value that went by its type. An array may have grown at its end, as covariates do,
    unless it is an item of a collection or a nested value's parameter.
    """
    return next(_differences(stored, value, name, prefix="", may_grow=True), None)


def _differences(stored: Any, value: Any, name: str, prefix: str, may_grow: bool) -> Iterator[str]:
    was, array = stored if isinstance(stored, dict) else {}, _numbers(value)
    if "shape" in was and array is not None:
        if describe(array[: was["shape"][0]] if may_grow else array) != was:
            yield f"{name} differs"
    elif "options" in was and _is_alike(was, value):
        parts, fixed = _parts(value), _fixed_sizes(value)
        for key, part in was["options"].items():
            label = f"{name}." + key.strip("'") if isinstance(value, _COLLECTIONS) else prefix + key
            yield from _differences(part, parts.get(key), label, f"{label}.", key not in fixed)
    elif not _went_by_type(was, value) and describe(value) != stored:
        before, now = _in_short(stored), _in_short(describe(value))
        yield f"{name} differs" if before == now else f"{name} was {before} and is {now}"


def _went_by_type(stored: dict[str, Any], value: Any) -> bool:
    """Whether only its type was stored, as any version may have done for what is not numbers."""
    return stored == {"type": type(value).__name__} and _plain_numbers(value) is None


def _is_alike(stored: dict[str, Any], value: Any) -> bool:
    """Whether it is of the stored class, with the stored keys if it is a collection."""
    if isinstance(value, Component):
        return stored.get("name") == value.label
    if stored != _identity(value) | {"options": stored["options"]}:
        return False
    if isinstance(value, _COLLECTIONS):
        return set(stored["options"]) == set(_parts(value))
    return attrs.has(type(value))


def _identity(value: Any) -> dict[str, Any]:
    if isinstance(value, Component):
        kind = next((kind for kind, base in KINDS.items() if isinstance(value, base)), None)
        return {"kind": kind, "name": value.label}
    return {} if isinstance(value, Mapping) else {"type": type(value).__name__}


def _in_short(description: Any) -> str:
    if isinstance(description, dict):
        description = description.get("name", description.get("type", "..."))
    return str(description)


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


def _numbers(value: Any) -> Array | None:
    """The value as an array of one axis or more. A table's text and dates go by checksums."""
    if (array := _plain_numbers(value)) is not None or not getattr(value, "ndim", 0):
        return array
    if not (isinstance(value, np.ndarray) or hasattr(value, "to_numpy")):
        return None
    cells = np.asarray(value, object)
    texts = (str(c) if isinstance(c, _CELLS) else type(c).__name__ for c in cells.flat)
    return np.reshape([zlib.crc32(text.encode(errors="replace")) for text in texts], cells.shape)


def _plain_numbers(value: Any) -> Array | None:
    try:
        array = np.asarray(None if isinstance(value, Component | Mapping) else value)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "iubf" and array.ndim else None


def _holds_attrs(value: Any, depth: int) -> bool:
    if isinstance(value, _COLLECTIONS) and depth < _DEEPEST:
        return any(_holds_attrs(part, depth + 1) for part in _parts(value).values())
    return attrs.has(type(value))


def _parts(value: Any) -> dict[str, Any]:
    if isinstance(value, _COLLECTIONS):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        return {repr(key): item for key, item in items}
    if attrs.has(type(value)):
        return {f.alias: getattr(value, f.name) for f in attrs.fields(type(value)) if f.init}
    if dataclasses.is_dataclass(value):
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    return {key: part for key, part in vars(value).items() if not key.startswith("_")}


def _fixed_sizes(value: Any) -> set[str]:
    """The parts that may not grow. A model's own parameter may, as it can have a time axis."""
    if isinstance(value, Component):
        return set()
    if isinstance(value, _COLLECTIONS):
        return set(_parts(value))
    return {field.alias for field in attrs.fields(type(value)) if is_parameter(field)}
