"""The one rule that tells a bug in the library from a method's refusal.

Where the library goes on after an error, as from one method to the next, it asks `is_bug` first.
"""

import contextlib
import inspect
import sys
import traceback
from collections.abc import Iterator

from smoothing_framework.errors import SmoothingError

# NumPy and SciPy raise a ValueError for a NaN or a rate out of range. A filter may raise a warning.
_REFUSALS = SmoothingError, ArithmeticError, ValueError, MemoryError, Warning
_OWN = frozenset({"smoothing_framework", "smoothing_builtins"})
_DEPENDENCIES = sys.stdlib_module_names | {
    *("attr", "attrs", "cloudpickle", "llvmlite", "numba", "numpy", "pandas", "psutil", "scipy")
}
_VERDICT = "_smoothing_bug"


def is_bug(error: BaseException, *parts: object, model: object = None) -> bool:
    """Whether the library's own code, or a built-in's, is to blame for a caught error.

    It is not if the error is a refusal or a numerical failure, or arose in or under anyone else's
    code. Nor is it if one of the `parts` at work is a third party's, which may return anything.
    """
    if isinstance(error, _REFUSALS) or _package(type(error).__module__) not in _DEPENDENCIES:
        return False
    if any(part is not None and _package(type(part).__module__) not in _OWN for part in parts):
        return False
    frames = traceback.walk_tb(error.__traceback__)
    packages = {_package(frame.f_globals.get("__name__")) for frame, _ in frames}
    ours = vars(error).get(_VERDICT, packages - _OWN <= _DEPENDENCIES)
    return bool(ours) and not _names_method(error, model)


@contextlib.contextmanager
def tolerated(*parts: object, model: object = None) -> Iterator[None]:
    """Suppress any error but a bug. The arguments are those of `is_bug`."""
    try:
        yield
    except Exception as error:
        if is_bug(error, *parts, model=model):
            raise


@contextlib.contextmanager
def excused() -> Iterator[None]:
    """No error in here is a bug: the block calls a model in a way that it never agreed to."""
    try:
        yield
    except Exception as error:
        vars(error)[_VERDICT] = False
        raise


@contextlib.contextmanager
def judged() -> Iterator[None]:
    """For a job on a worker: its error takes the verdict along, as the traceback stays behind."""
    try:
        yield
    except Exception as error:
        vars(error)[_VERDICT] = is_bug(error)
        raise


def _names_method(error: BaseException, model: object) -> bool:
    """A user's method with the wrong arguments leaves no frame, but Python's message names it."""
    classes = (cls for cls in type(model).__mro__ if _package(cls.__module__) not in _OWN)
    methods = (one for cls in classes for one in vars(cls).values() if inspect.isfunction(one))
    return any(str(error).startswith(f"{method.__qualname__}() ") for method in methods)


def _package(module: object) -> str:
    return str(module).partition(".")[0]
