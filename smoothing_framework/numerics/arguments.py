"""Brings a kernel's arguments to the types in its annotations, at no cost if they have them.

Numba asks Python for help only when it meets a new combination of types, so the check sits there.
Other types are converted and not compiled for, and so precision and memory order cannot change a
result. Lengths are no part of a type: each kernel checks those itself, with `need`.
"""

import functools
import inspect
import numbers
import typing
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Form

_KINDS = {float: "fiub", int: "iu", bool: "b"}
_WORDS = {float: "real numbers", int: "integers", bool: "booleans"}
_COMPACT = tuple(map(np.dtype, ("u1", "u2", "u4")))  # how a history stores its indices


def guard(dispatcher: Any) -> None:
    """Put the check before the compiler, for calls from Python."""
    function, compile_for = dispatcher.py_func, dispatcher._compile_for_args
    numbas_type_of = dispatcher.typeof_pyval

    def checked(*given: Any, **others: Any) -> Any:
        declared, label = _declared(function), function.__name__.lstrip("_")
        if others or len(given) != len(declared):  # Numba no longer passes just the arguments
            return compile_for(*given, **others)
        wanted = [
            _converted(f"{label}'s {name}", value, form)
            for (name, form), value in zip(declared, given, strict=True)
        ]
        if all(one is other for one, other in zip(wanted, given, strict=True)):
            return compile_for(*given)

        def call(*_: Any) -> Any:
            found = dispatcher(*wanted)
            for (_name, form), copy, original in zip(declared, wanted, given, strict=True):
                if isinstance(form, Form) and form.written and copy is not original:
                    original[...] = copy
            return found

        return call

    def type_of(*given: Any, **others: Any) -> Any:
        try:
            return numbas_type_of(*given, **others)
        except Exception:  # as Numba 0.61 does for another byte order, before `checked` is asked
            return types.pyobject

    dispatcher._compile_for_args, dispatcher.typeof_pyval = checked, type_of


@functools.cache
def _declared(function: Callable[..., Any]) -> list[tuple[str, Any]]:
    """Each argument's name, with its `Form`, a scalar type, or anything else for no check."""
    found = []
    for name, argument in inspect.signature(function).parameters.items():
        hint = argument.annotation
        if isinstance(hint, str):  # as under `from __future__ import annotations`
            hint = inspect.get_annotations(function, eval_str=True)[name]
        if argument.default is not argument.empty:  # Numba passes a marker where it is left out
            hint = None
        elif typing.get_origin(hint) is typing.Union:
            hint = tuple(map(_form, typing.get_args(hint)))
        found.append((name, _form(hint)))
    return found


def _form(hint: Any) -> Any:
    return getattr(hint, "__metadata__", [hint])[0]


def _converted(what: str, value: Any, form: Any) -> Any:
    """The value itself if it is as wanted."""
    if isinstance(form, Form):
        return _array(what, value, form)
    if isinstance(form, tuple):  # a form, or None
        return value if value is None else _converted(what, value, form[0])
    if form is np.uint64 and not isinstance(value, np.uint64):
        raise InputError(f"{what} must be a np.uint64; got {value!r:.80}.")
    if form not in (int, float, bool):
        return value
    number: Any = value[()] if isinstance(value, np.ndarray) else value
    if not isinstance(number, numbers.Integral if form is int else numbers.Real | np.bool_):
        wanted = "an integer" if form is int else "one number"
        raise InputError(f"{what} must be {wanted}; got {value!r:.80}.")
    if form is int and not -(2**62) < value < 2**62:
        raise InputError(f"{what} is too large: {value}.")
    return (
        value
        if isinstance(value, form) and (type(value) is bool) == (form is bool)
        else form(number)
    )


def _array(what: str, value: Any, form: Form) -> Any:
    array = np.asarray(value)
    kinds = _KINDS[form.dtype][:1] if form.written and form.dtype is float else _KINDS[form.dtype]
    if array.ndim != form.ndim or array.dtype.kind not in kinds or np.ma.is_masked(value):
        words = "floats" if kinds == "f" else _WORDS[form.dtype]
        raise InputError(
            f"{what} must be a {form.ndim}-dimensional array of {words}; got shape {array.shape} "
            f"of {array.dtype}{', masked' * np.ma.is_masked(value)}."
        )
    if form.written and not (isinstance(value, np.ndarray) and array.flags.writeable):
        raise InputError(f"{what} must be an array that can be written into.")
    compact = form.dtype is int and not form.written and array.dtype in _COMPACT
    return np.require(array, array.dtype if compact else form.dtype, ["C", "A"])
