"""The Numba settings of every kernel.

No flag lets the compiler assume that NaN or infinity are absent: the input checks rely on both.

Handing an array back from Numba costs about a microsecond, so the kernels that run at every step
write into one that a Python wrapper made.

The argument checks, the cache, the care of signals and the notice use parts of Numba that are not
public. Kernels run without any of them that fails.
"""

import contextlib
import functools
import logging
import weakref
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba.extending import overload

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arguments import guard
from smoothing_framework.numerics.dependencies import named_by_digest
from smoothing_framework.support import interrupts

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
Width: TypeAlias = tuple[int, ...]

_MOST_UNROLLED = 8  # coordinates: each dimension up to this costs a compilation of its own
_LOG = logging.getLogger("smoothing_framework")
_kernels: weakref.WeakSet[Any] = weakref.WeakSet()


@functools.cache
def width(d: int) -> Width:
    """A tuple of length d, or an empty one if d is large.

    A tuple's length is part of its type, so a kernel that takes one is compiled for that d, with
    its loops over coordinates unrolled.
    """
    return (0,) * d if d <= _MOST_UNROLLED else ()


def _compile(function: Kernel, **options: Any) -> Kernel:
    options.setdefault("_nrt", True)  # or it would take after whichever kernel first calls it
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    with contextlib.suppress(Exception):
        from smoothing_framework.numerics.boxing import Pipeline

        options["pipeline_class"] = Pipeline
    kernel = numba.njit(**options)(function)
    if kernel is not function:  # as it is under NUMBA_DISABLE_JIT
        _kernels.add(kernel)
        with contextlib.suppress(Exception):  # LLVM's calls back into Python drop any exception
            kernel.compile = interrupts.held()(kernel.compile)
        try:
            guard(kernel)
        except Exception:
            _say("this version of Numba does not let kernels check the types of their arguments.")
        try:
            from smoothing_framework.numerics.cache import KernelCache

            vars(kernel)["_cache"]  # raises if Numba keeps it elsewhere
            kernel._cache = KernelCache(function)
        except Exception:
            with contextlib.suppress(Exception), named_by_digest(function):
                kernel.enable_caching()  # it raises if there is no folder for a cache
    return cast(Kernel, kernel)


def compiled(function: Kernel) -> Kernel:
    """Compile a kernel whose arithmetic runs in the order written."""
    return _compile(function, fastmath={"contract"})


def reducing(function: Kernel) -> Kernel:
    """Compile a kernel whose sums may be reordered, which lets them use vector instructions.

    A loop that sums must not also write to an array while it reads another. The compiler would keep
    a second, scalar loop for arrays that lie close in memory, and rounding would depend on luck.
    """
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


def inlined(function: Kernel) -> Kernel:
    """Compile a scalar helper into its callers' loops; its arithmetic is never reordered."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def in_place(function: Kernel) -> Kernel:
    """`inlined`, for a helper that takes arrays, and neither makes nor returns one.

    It does not count references to them, which is a third of a Kalman step on a small state.
    """
    return _compile(function, fastmath={"contract"}, forceinline=True, _nrt=False)


def need(condition: bool, message: str) -> None:
    """For a kernel's first lines. The message must be a literal."""
    if not condition:
        raise InputError(message)


def _compiled_need(condition: Any, message: Any) -> Any:
    """With the message as a constant, so that no text is handled unless it raises."""
    text = getattr(message, "literal_value", None)

    def check(condition: Any, message: Any) -> None:
        if not condition:
            raise InputError(text)

    return check if text else None


overload(need, prefer_literal=True, jit_options={"forceinline": True})(_compiled_need)


@functools.cache
def _say(message: str) -> None:
    """Once in a process."""
    _LOG.warning("smoothing-framework: %s", message)


with contextlib.suppress(Exception):
    from numba.core import event

    class _CompileNotice(event.Listener):  # type: ignore[misc]
        """Explains the pause when a kernel is not in the cache."""

        def on_start(self, started: Any) -> None:
            with contextlib.suppress(Exception):
                if started.data["dispatcher"] in _kernels:
                    _say("compiling kernels; later runs load them from a cache.")

        def on_end(self, ended: Any) -> None:
            """Nothing to add."""

    event.register("numba:compile", _CompileNotice())

# Numba looks once for its extensions, and any package's broken metadata would stop a kernel there.
with contextlib.suppress(Exception):
    from numba.core import entrypoints

    entrypoints.init_all()
