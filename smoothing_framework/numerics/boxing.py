"""Makes a kernel hand back its result without running any Python code.

Numba unpickles the class of each array or named tuple that it returns, by a Python function. A
signal that came while the kernel ran is handled there, and Numba does not check for its exception:
Ctrl-C gives a SystemError, or a crash. Here the classes are constants of the kernel, so the signal
is handled once the call has returned. These classes extend private ones.
"""

from typing import Any

from numba.core import compiler, cpu, pythonapi


class _Boxing(pythonapi.PythonAPI):  # type: ignore[misc]
    """Writes the code that turns a result into Python objects."""

    def __init__(self, context: Any, builder: Any, environment: Any) -> None:
        super().__init__(context, builder)
        self._environment = environment
        self._classes: list[tuple[Any, type]] = []  # each with a value that stands for it in code

    def serialize_object(self, value: Any) -> Any:
        pickled = super().serialize_object(value)
        self._classes += [(pickled, value)] * isinstance(value, type)
        return pickled

    def unserialize(self, pickled: Any) -> Any:
        if (cls := self._class_of(pickled)) is None:
            return super().unserialize(pickled)
        self.incref(found := self._constant(cls))
        self._classes.append((found, cls))
        return found

    def call(self, callee: Any, *arguments: Any, **options: Any) -> Any:
        if issubclass(self._class_of(callee) or object, tuple):  # its own __new__ is in Python
            return self.call_function_objargs(self._constant(tuple.__new__), (callee, *arguments))
        return super().call(callee, *arguments, **options)

    def _class_of(self, value: Any) -> type | None:
        return next((cls for known, cls in self._classes if known is value), None)

    def _constant(self, value: Any) -> Any:
        return self._environment.read_const(self._environment.add_const(value))


class _API(pythonapi.PythonAPI):  # type: ignore[misc]
    def from_native_return(self, kind: Any, value: Any, environment: Any) -> Any:
        boxing = _Boxing(self.context, self.builder, environment)
        return boxing.from_native_return(kind, value, environment)


class _Context(cpu.CPUContext):  # type: ignore[misc]
    def get_python_api(self, builder: Any) -> Any:
        return _API(self, builder)


class Pipeline(compiler.Compiler):  # type: ignore[misc]
    """Numba's own, on a copy of its context, so that other packages' kernels are not affected."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.state.targetctx = self.state.targetctx.subtarget(__class__=_Context)
