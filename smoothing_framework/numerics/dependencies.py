"""A digest of everything that Numba compiles into a kernel.

That is the kernel's own code, the value of each global that it names, and the same for each helper
that it calls, in whatever module. Other kernels are no part of it.
"""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Numba has its own code for these, and its cache records its version.
_NUMBAS_OWN = {"builtins", "cmath", "llvmlite", "math", "numba", "numpy", "operator"}
_SETTINGS = [str(Path(__file__).with_name(name)) for name in ("compiler.py", "boxing.py")]
_first_seen: dict[FunctionType, bytes] = {}


def digest(function: Callable[..., Any]) -> bytes:
    """Of the function as it would be compiled now."""
    return _hash(*map(_file, _SETTINGS), _value(function, (), ()))


@contextlib.contextmanager
def named_by_digest(function: Callable[..., Any]) -> Iterator[None]:
    """For making Numba's plain cache, which names its files after the function."""
    name = function.__qualname__
    function.__qualname__ += f".{digest(function).hex()[:16]}"
    try:
        yield
    finally:
        function.__qualname__ = name


def _value(value: Any, names: tuple[str, ...], callers: tuple[Any, ...]) -> bytes:
    """`names` are the attributes that the code which holds this value may ask of it."""
    if any(value is caller for caller in callers):
        return b""
    inner = functools.partial(_value, names=names, callers=(*callers, value))
    if isinstance(value, ModuleType | type):
        if _is_numbas_own(value):
            return _hash(value.__name__)
        wanted = (*names, "_fields", "_field_defaults")  # those of a named tuple
        found = [inner(getattr(value, name, None)) for name in wanted]
        return _hash(getattr(value, "__module__", None), value.__name__, found)
    if isinstance(value, np.ndarray | np.generic):  # whose repr rounds, and leaves entries out
        return _hash(value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest())
    if isinstance(value, tuple | list):
        return _hash(inner(type(value)), [inner(entry) for entry in value])
    if isinstance(value, set | frozenset):
        return _hash(sorted(map(inner, value)))
    if isinstance(value, CodeType):
        return _hash(value.co_code, value.co_names, inner(value.co_consts))
    function = value if isinstance(value, FunctionType) else getattr(value, "__wrapped__", value)
    if not isinstance(function, FunctionType):
        return _hash(value)
    if _is_numbas_own(function):
        return _hash(function.__module__, function.__name__)
    now = _function(function, (*callers, value), overloaded=function is value and bool(callers))
    # A helper that is already compiled keeps the values that its globals had at the time.
    return _hash(_first_seen.setdefault(function, now), now)


def _function(function: FunctionType, callers: tuple[Any, ...], overloaded: bool) -> bytes:
    """The file has the decorator's options. The code counts too, as the file may be newer."""
    code = function.__code__
    names = tuple(_names(code))
    used = [code, function.__defaults__, *(function.__globals__.get(name) for name in names)]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    used += _overloads(function) if overloaded else []
    return _hash(_file(code.co_filename), [_value(value, names, callers) for value in used])


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names(inner)


def _overloads(function: FunctionType) -> list[Any]:
    """What Numba compiles in the place of a plain Python function."""
    with contextlib.suppress(Exception):  # Numba's registry is private
        from numba.core.typing.templates import builtin_registry

        kinds = [kind for value, kind in builtin_registry.globals if value is function]
        return [one._overload_func for kind in kinds for one in kind.templates]
    return []


def _is_numbas_own(value: Any) -> bool:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return str(module).partition(".")[0] in _NUMBAS_OWN


@functools.cache
def _file(path: str) -> bytes:
    with contextlib.suppress(OSError):  # a notebook's cell has no file
        return hashlib.sha256(Path(path).read_bytes()).digest()
    return b""


def _hash(*parts: Any) -> bytes:
    return hashlib.sha256(repr(parts).encode()).digest()
