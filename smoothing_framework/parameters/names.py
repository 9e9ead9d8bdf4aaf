"""Dotted names, such as "trend.sigma" or "cycles.0.period", for what a model holds at any depth."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.fields import DOMAIN_KEY, INLINE_KEY, Domain, is_parameter
from smoothing_framework.numerics.arrays import Array

_CONTAINERS = dict, MappingProxyType, list, tuple
_RAW = type(attrs.field())


class Field(NamedTuple):
    """`domain` is None unless it is a parameter, and has a value."""

    value: Any
    domain: Domain | None


def parts(owner: Any) -> dict[str, Any]:
    """What one value holds directly. Every name comes from here, and `replaced` undoes it."""
    if attrs.has(type(owner)):
        cls: Any = type(owner)
        held: dict[str, Any] = {f.name: getattr(owner, f.name, None) for f in attrs.fields(cls)}
        return held.pop(inline) | held if (inline := _inline(cls)) else held
    if isinstance(owner, Mapping):
        return {str(key): part for key, part in owner.items()}
    return dict(zip(getattr(owner, "_fields", map(str, range(len(owner)))), owner, strict=True))


@functools.lru_cache(maxsize=256)
def _inline(cls: Any) -> str:
    """The field that was declared with `sf.named_parts`, if any."""
    return next((field.name for field in attrs.fields(cls) if INLINE_KEY in field.metadata), "")


def fields(owner: Any, above: tuple[int, ...] = ()) -> Iterator[tuple[str, Field]]:
    """Each field of each `attrs` value, and each item of a container that leads to one."""
    cls: type = type(owner)
    if lost := _lost_parameters(cls):
        raise InputError(
            f"{cls.__name__} declares {lost} with sf.parameter, which takes effect only in an "
            "attrs class. Decorate it with @attrs.frozen(kw_only=True), and not as a dataclass."
        )
    if id(owner) in above or not (attrs.has(type(owner)) or isinstance(owner, _CONTAINERS)):
        return
    if isinstance(owner, list | tuple) and set(map(type, owner)) <= {int, float}:  # may be long
        return
    declared = attrs.fields_dict(type(owner)) if attrs.has(type(owner)) else {}
    for key, part in parts(owner).items():
        derived = key in declared and not declared[key].init
        inner = {} if derived else dict(fields(part, (*above, id(owner))))
        if "." in key and any(field.domain for field in inner.values()):
            raise InputError(f"The key {key!r} holds parameters, so it must have no dot in it.")
        if key in declared or inner:
            fitted = key in declared and is_parameter(declared[key]) and part is not None
            yield key, Field(part, declared[key].metadata[DOMAIN_KEY] if fitted else None)
        yield from ((f"{key}.{name}", field) for name, field in inner.items())


@functools.lru_cache(maxsize=256)
def _lost_parameters(cls: type) -> str:
    """The names that were declared as parameters, and that no attrs decorator has taken up."""
    found = {key: value for base in cls.__mro__[::-1] for key, value in vars(base).items()}
    found |= getattr(cls, "_field_defaults", {})
    if dataclasses.is_dataclass(cls):
        found |= {field.name: field.default for field in dataclasses.fields(cls)}
    taken = attrs.fields_dict(cls) if attrs.has(cls) else {}
    raw = [key for key, value in found.items() if type(value) is _RAW and key not in taken]
    return ", ".join(key for key in raw if is_parameter(found[key]))


def value_at(owner: Any, name: str) -> Any:
    """What has this name."""
    for key in name.split("."):
        if key not in (held := parts(owner)):
            raise InputError(f"The model has no {name}.")
        owner = held[key]
    return owner


def _evolved(owner: Any, changes: Mapping[str, Any]) -> Any:
    declared = attrs.fields_dict(type(owner))
    return attrs.evolve(owner, **{declared[k].alias or k: new for k, new in changes.items()})


def replaced(owner: Any, changes: Mapping[str, Any], evolve: Callable[..., Any] = _evolved) -> Any:
    """A copy with new values under these names. `evolve` copies one `attrs` value."""
    own, inner = dict[str, Any](), dict[str, dict[str, Any]]()
    for name, new in changes.items():
        key, dot, rest = name.partition(".")
        (inner.setdefault(key, {}) if dot else own)[rest or key] = new
    own |= {key: replaced(parts(owner)[key], some, evolve) for key, some in inner.items()}
    if attrs.has(type(owner)):
        if inline := _inline(cast(Any, type(owner))):
            named = getattr(owner, inline)
            own[inline] = {key: own.pop(key, part) for key, part in named.items()}
        return evolve(owner, own)
    if isinstance(owner, dict | MappingProxyType):
        return owner | {key: own[str(key)] for key in owner if str(key) in own}
    return getattr(owner, "_make", type(owner))((parts(owner) | own).values())


def selected(label: str, name: str, shape: tuple[int, ...]) -> Array:
    """A mask of the entries that a label such as "trend" or "noise[0, 1]" picks in a parameter."""
    mask = np.full(shape, f"{name}.".startswith(f"{label}."))
    if not label.startswith(f"{name}["):
        return mask
    index = re.sub(r"\s", "", label.removeprefix(name))
    if index == "[off-diagonal]" and len(shape) > 1:
        return np.asarray(mask | (np.eye(shape[-2], shape[-1]) == 0))
    try:
        if not index.endswith("]"):
            raise ValueError
        mask[tuple(slice(None) if k == ":" else int(k) for k in index[1:-1].split(","))] = True
    except (ValueError, IndexError):
        forms = [str([0] * len(shape)) if shape else "", *["[off-diagonal]"] * (len(shape) > 1)]
        raise InputError(
            f"{label!r} names no entry of {name}, which has the shape {shape}. Count from 0, and "
            f"write it like {' or '.join(repr(name + form) for form in forms)}."
        ) from None
    return mask
