"""What a method can depend on, judged from its compiled code."""

import dis
import functools
import inspect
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


@functools.lru_cache(maxsize=1024)
def attributes_used(cls: type, method: str) -> tuple[frozenset[str], frozenset[str]]:
    """The names that a method mentions, and those that it assigns to, with the methods it calls."""
    mentioned, assigned, waiting = {method}, set[str](), [method]
    for name in waiting:
        for found in (vars(owner).get(name) for owner in cls.__mro__):
            function = found.fget if isinstance(found, property) else found
            if isinstance(function, FunctionType):
                code = getattr(inspect.unwrap(function), "__code__", function.__code__)
                waiting += set(code.co_names) - mentioned
                mentioned.update(code.co_names)
                assigned |= _assigned(code)
    return frozenset(mentioned), frozenset(assigned)


def _assigned(code: CodeType) -> set[str]:
    """The a of `self.a = v`, `self.a[key] = v` and `setattr(self, "a", v)`, and of `global a`."""
    steps = list(dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname == "STORE_GLOBAL"}
    for owner, step, later in zip(steps, steps[1:], steps[3:] + steps[-2:], strict=False):
        loaded = owner.argval[-1:] if isinstance(owner.argval, tuple) else (owner.argval,)
        entry = (step.opname, later.opname) == ("LOAD_ATTR", "STORE_SUBSCR")
        own = loaded == code.co_varnames[:1] or owner.opname == "SWAP"  # as in `self.a += v`
        if own and (entry or step.opname == "STORE_ATTR"):
            names.add(step.argval)
    if {"setattr", "__setattr__"} & set(code.co_names):
        names.update(value for value in code.co_consts if isinstance(value, str))
    return names
