"""Whether a method can depend on one of its arguments, judged from its compiled code."""

import dis
import functools
from types import CodeType, FunctionType, MethodType

_INDIRECT = frozenset({"locals", "vars", "eval", "exec", "_getframe", "currentframe"})


def may_read(method: object, position: int) -> bool:
    """False only for a plain method that never mentions the argument; `self` is at position 0."""
    if type(method) is not MethodType or type(method.__func__) is not FunctionType:
        return True
    return _mentions(method.__func__.__code__, position)


@functools.lru_cache(maxsize=256)
def _mentions(code: CodeType, position: int) -> bool:
    if position >= code.co_argcount or _INDIRECT.intersection(code.co_names):
        return True
    name = code.co_varnames[position]
    operands = (step.argval for step in dis.get_instructions(code))
    return name in code.co_cellvars or any(
        name in operand if isinstance(operand, tuple) else operand == name for operand in operands
    )
