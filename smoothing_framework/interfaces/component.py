"""What every kind of component has in common."""

import functools
import inspect
from abc import ABC
from collections.abc import Callable, Collection
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast

import attrs

from smoothing_framework.errors import IncompatibleError, OptionError
from smoothing_framework.support.marks import Mark
from smoothing_framework.support.spelling import check_option_names

Method = TypeVar("Method", bound=Callable[..., Any])
OPTIONAL, _FIELD = Mark(), type(attrs.field())


if TYPE_CHECKING:
    overridable = property
else:

    class overridable:
        """A property that a subclass may also replace by assigning to `self`."""

        def __init__(self, method):
            self.method, self.__doc__ = method, method.__doc__

        def __get__(self, instance, owner=None):
            return self if instance is None else self.method(instance)


def optional(method: Method) -> Method:
    """Declare a base-class method that exists only where a subclass defines it."""

    @functools.wraps(method)
    def absent(self: "Component", *_: Any, **__: Any) -> None:
        raise IncompatibleError(f"{self.label} does not define {method.__name__}.")

    OPTIONAL.add(absent)
    return cast(Method, absent)


@functools.lru_cache(maxsize=256)
def _option_names(initializer: Callable[..., None]) -> list[str] | None:
    """None if it takes any."""
    declared = inspect.signature(initializer).parameters
    takes_any = any(option.kind is option.VAR_KEYWORD for option in declared.values())
    return None if takes_any else list(declared)[1:]


@functools.lru_cache(maxsize=256)
def _raw_fields(cls: type) -> tuple[str, ...]:
    """The fields that were declared, and that no attrs decorator has taken up."""
    names = (k for base in cls.__mro__ for k, value in vars(base).items() if type(value) is _FIELD)
    return tuple(dict.fromkeys(names))


def _undecorated(cls: type, names: list[str]) -> OptionError:
    return OptionError(
        f"{cls.__name__} declares {', '.join(names)}, which takes effect only in an attrs class. "
        "Put @attrs.frozen(kw_only=True) on the line above the class."
    )


def require_decorated(cls: Any, options: Collection[str], n_values: int = 0) -> None:
    """Raise if the class cannot take these arguments for want of its decorator."""
    raw = _raw_fields(cls)
    taken = _option_names(cls.__init__) if raw else None
    if taken is not None:
        lost = [k for k in raw if k not in taken and (k in options or n_values > len(taken))]
        if lost:
            raise _undecorated(cls, lost)


def require_declared(component: "Component") -> None:
    """Raise if a field still holds its declaration, and no value."""
    cls: Any = type(component)
    if lost := [k for k in _raw_fields(cls) if type(getattr(component, k, None)) is _FIELD]:
        raise _undecorated(cls, lost)


class Component(ABC):
    """A model, proposal, filter, resampler, smoother, likelihood or sampler."""

    name: ClassVar[str]
    """What it is registered as. A component that is only passed as an instance needs none."""

    needs: ClassVar[str] = ""
    """What it asks of the other components, in a few words, for `smoothing plugins`."""

    def __new__(cls, *args: Any, **options: Any) -> Self:
        if args or options:
            require_decorated(cls, options, len(args))
        if options and attrs.has(cls) and (names := _option_names(cls.__init__)) is not None:
            check_option_names(cls.__name__, options, names)
        return super().__new__(cls)

    def __init__(self) -> None:  # noqa: B027
        """Take no arguments; without this, `__new__` would let any through."""

    @overridable
    def label(self) -> str:
        """How messages refer to it."""
        name = vars(type(self)).get("name")
        return name if isinstance(name, str) else type(self).__name__

    @classmethod
    def defines(cls, method: str) -> bool:
        """`provides`, for the class."""
        return hasattr(cls, method) and getattr(cls, method) not in OPTIONAL

    def provides(self, method: str) -> bool:
        """Whether it defines this optional method."""
        found = getattr(self, method, None)
        return found is not None and found not in OPTIONAL

    def inherits(self, base: type, *methods: str) -> bool:
        """Whether it has these methods from `base` unchanged, so that a shortcut may skip them."""
        for method in methods:
            found = getattr(self, method)
            if type(found) is not MethodType or found.__self__ is not self:
                return False
            if found.__func__ is not getattr(base, method):
                return False
        return True

    def require(self, *methods: str, needed_by: str, advice: str = "") -> None:
        """Raise unless it defines these optional methods."""
        absent = " and ".join(method for method in methods if not self.provides(method))
        if absent:
            raise IncompatibleError(
                f"{needed_by} needs {absent}, which {self.label} does not define. {advice}".strip()
            )
