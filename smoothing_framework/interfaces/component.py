"""What every kind of component has in common."""

import functools
import inspect
from abc import ABC
from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import attrs

from smoothing_framework.errors import IncompatibleError
from smoothing_framework.support.marks import Mark
from smoothing_framework.support.spelling import check_option_names

Method = TypeVar("Method", bound=Callable[..., Any])
_OPTIONAL = Mark()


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
    """Mark a base-class method that exists only where a subclass defines it."""
    _OPTIONAL.add(method)
    return method


@functools.lru_cache(maxsize=256)
def _option_names(initializer: Callable[..., None]) -> list[str] | None:
    """None if it takes any."""
    declared = inspect.signature(initializer).parameters
    takes_any = any(option.kind is option.VAR_KEYWORD for option in declared.values())
    return None if takes_any else list(declared)[1:]


class Component(ABC):
    """A model, proposal, filter, resampler or smoother."""

    name: ClassVar[str]
    """What it is registered as. A component that is only passed as an instance needs none."""

    needs: ClassVar[str] = ""
    """What it asks of the other components, in a few words, for `smoothing plugins`."""

    def __new__(cls, *args: Any, **options: Any) -> Self:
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
        return hasattr(cls, method) and getattr(cls, method) not in _OPTIONAL

    def provides(self, method: str) -> bool:
        """Whether it defines this optional method."""
        found = getattr(self, method, None)
        return found is not None and found not in _OPTIONAL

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

    def _absent(self, method: str) -> IncompatibleError:
        return IncompatibleError(f"{self.label} does not define {method}.")
