"""A model from its settings, which may reach into the values that it holds; and back."""

import contextlib
import typing
from collections.abc import Mapping, Sequence
from types import UnionType
from typing import Any

import attrs
import numpy as np

from smoothing_framework.cli.config import as_options, nested
from smoothing_framework.engine import registry
from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.fields import is_parameter
from smoothing_framework.parameters.names import fields, parts, replaced
from smoothing_framework.support.spelling import check_option_names

PLAIN = int | float | str | np.ndarray
"""The values that a file of settings can give as they are."""
_SEQUENCES = list, tuple, Sequence


def assemble(cls: Any, given: Mapping[str, Any], usual: Mapping[str, Any], path: str = "") -> Any:
    """An instance. What `given` leaves out, at any depth, comes from `usual` or from a default.

    `path` is its own dotted name, with a dot at the end, if another value holds it.
    """
    whole = {key: value for key, value in usual.items() if "." not in key}
    dotted = nested(item for item in usual.items() if "." in item[0])
    options = _merged(dotted, as_options(given, cls))
    for field in attrs.fields(cls) if attrs.has(cls) else ():
        value, base = options.get(name := field.alias), whole.get(name, field.default)
        if isinstance(value, dict) or (name in options and not field.converter):
            if hasattr(base, "takes_self"):
                base = None if base.takes_self else base.factory()
            hint = field.type
            with contextlib.suppress(NameError):  # an annotation's name may be for checkers only
                hint = typing.get_type_hints(cls).get(field.name, hint)
            options[name] = _part(path + name, value, base, hint)
    try:
        return registry.build(cls, whole | options)
    except InputError as error:
        error.args = (f"In {path[:-1]}: {error}",) if path else error.args
        raise


def settings_of(value: Any, given: Any) -> dict[str, Any]:
    """What `assemble` needs to make this value again, if `given` was what made one like it."""
    found, items = dict(given) if isinstance(given, dict) else {}, parts(value)
    if attrs.has(type(value)):
        found, items = as_options(found, type(value)), _arguments(value)
    for key, item in items.items():
        if any(field.domain for _, field in fields(item)):
            found[key] = settings_of(item, found.get(key))
        elif isinstance(item, PLAIN):
            found[key] = item
    return found


def _arguments(value: Any) -> dict[str, Any]:
    return {f.alias: getattr(value, f.name) for f in attrs.fields(type(value)) if f.init}


def _merged(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: _merged(under.get(key), item) for key, item in over.items()}


def _part(name: str, given: Any, base: Any, hint: Any) -> Any:
    """`base` with these settings; failing that, a new value of the annotated type."""
    kind, classes = typing.get_origin(hint), list(filter(attrs.has, (hint, *typing.get_args(hint))))
    if not isinstance(given, dict):
        inner = [key for key, field in fields(base) if field.domain]
        item = "0." if kind in _SEQUENCES else "KEY." if kind else ""
        inner += [item + f.alias for cls in classes for f in attrs.fields(cls) if is_parameter(f)]
        if inner and given != [] and kind not in (typing.Union, UnionType):  # as in Noise | float
            raise InputError(f"Set {name} by its parts, such as {name}.{inner[0]}.")
        return given
    if attrs.has(type(base)):
        return assemble(type(base), given, _arguments(base), f"{name}.")
    if any(fields(base)):
        check_option_names(name, given, items := parts(base))
        return replaced(base, {k: _part(f"{name}.{k}", given[k], items[k], None) for k in given})
    if not classes:
        return given
    if kind in (dict, Mapping):
        return {str(k): _part(f"{name}.{k}", given[k], None, classes[0]) for k in given}
    if kind in _SEQUENCES:
        check_option_names(name, given, keys := list(map(str, range(len(given)))))
        values = [
            _part(f"{name}.{k}", given[k], None, classes[int(k) % len(classes)]) for k in keys
        ]
        return values if kind is list else tuple(values)
    return assemble(classes[0], given, {}, f"{name}.")
