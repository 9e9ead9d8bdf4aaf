"""Components by kind and name."""

import functools
import inspect
import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs

from smoothing_framework.engine import discovery
from smoothing_framework.errors import InputError, OptionError, PluginError, PluginWarning
from smoothing_framework.interfaces import KINDS
from smoothing_framework.interfaces.component import Component, require_declared, require_decorated
from smoothing_framework.support.spelling import check_option_names, unknown_name

C = TypeVar("C", bound=Component)

_SHOWN = 80  # characters of a wrong argument that an error repeats
_lock = threading.RLock()
_registered: dict[tuple[str, str], discovery.Entry] = {}
_found: tuple[list[discovery.Entry], list[discovery.Failure]] | None = None


def _load() -> tuple[list[discovery.Entry], list[discovery.Failure]]:
    global _found
    with _lock:
        if _found is None:
            _found = discovery.discover()
            for failure in _found[1]:
                message = f"The plugin from {failure.distribution} was left out: {failure.reason}"
                warnings.warn(message, PluginWarning, stacklevel=2)
        return _found


def entries(kind: str) -> list[discovery.Entry]:
    """What is installed of one kind, in order of name."""
    if kind not in KINDS:
        raise InputError(unknown_name("kind", kind, KINDS))
    everything = [*_load()[0], *_registered.values()]
    return sorted((e for e in everything if e.kind == kind), key=lambda entry: entry.name)


def register(component: type[C]) -> type[C]:
    """Make a class available by its `name` in this process, with no packaging; also a decorator.

    It replaces a class that was registered this way, as when a notebook's cell is run again, and
    never an installed one.
    """
    try:
        entry = discovery.Entry.of(component, "sf.register", "")
    except TypeError as fault:
        raise InputError(f"Cannot register it: {fault}.") from None
    for other in _load()[0]:
        if (other.kind, other.name) == (entry.kind, entry.name):
            if other.component is component:
                return component
            raise PluginError(
                f"The {entry.kind} name {entry.name!r} belongs to {other.distribution}. Give "
                f"{component.__name__} a name of its own."
            )
    _registered[entry.kind, entry.name] = entry
    return component


def failures() -> list[discovery.Failure]:
    """The plugins that failed to load."""
    return list(_load()[1])


def available(kind: str) -> list[str]:
    """The names of one kind of component, such as "model", "filter" or "likelihood"."""
    return sorted({entry.name for entry in entries(kind)})


def names(kind: str, wanted: Callable[[Any], bool]) -> str:
    """The names of the classes that pass a test, for an error message."""
    return ", ".join(entry.name for entry in entries(kind) if wanted(entry.component)) or "none"


def lookup(kind: str, name: str) -> type[Component]:
    """The class registered under a name."""
    matches = [entry for entry in entries(kind) if entry.name == name]
    if not matches:
        raise InputError(unknown_name(kind, name, available(kind)))
    if len(matches) > 1:
        claims = " and ".join(
            f"{e.distribution} ({e.component.__module__}.{e.component.__name__})" for e in matches
        )
        raise PluginError(
            f"The {kind} name {name!r} is claimed by {claims}. Uninstall one, or pass an instance "
            "of the class that you mean."
        )
    return matches[0].component


def create(kind: str, name: str, /, **options: Any) -> Any:
    """Build a registered component, as in `create("smoother", "ffbsi", sampler="exact")`."""
    return build(lookup(kind, name), options)


@functools.lru_cache(maxsize=256)
def _parameters(initializer: Callable[..., None]) -> tuple[inspect.Parameter, ...]:
    return tuple(inspect.signature(initializer).parameters.values())[1:]


def options_of(component: type[Component]) -> dict[str, inspect.Parameter]:
    """The options that a class takes by name."""
    declared = _parameters(component.__init__)
    return {o.name: o for o in declared if o.kind in (o.KEYWORD_ONLY, o.POSITIONAL_OR_KEYWORD)}


def build(component: type[C], options: Mapping[str, Any]) -> C:
    """An instance, or an error that names the options that are unknown or absent."""
    require_decorated(component, options)
    name, named = vars(component).get("name", component.__name__), options_of(component)
    if all(o.kind is not o.VAR_KEYWORD for o in _parameters(component.__init__)):
        check_option_names(name, options, named)
    absent = [key for key, o in named.items() if o.default is o.empty and key not in options]
    if absent:
        raise OptionError(f"{name} needs a value for: {', '.join(absent)}.")
    return component(**options)


def resolve(base: type[C], given: object) -> C:
    """`given` if it is an instance of `base`; otherwise the component of that kind and name."""
    if isinstance(given, base):
        require_declared(given)
        return given
    kind = next(kind for kind, root in KINDS.items() if issubclass(base, root))
    if isinstance(given, str):
        return resolve(base, create(kind, given))
    shown, hint = repr(given), ""
    if isinstance(given, type):
        hint = f" Did you mean {given.__name__}(...)?"
    elif isinstance(getattr(given, kind, None), base):
        shown, hint = f"a {type(given).__name__}", f" Pass its .{kind}."
    elif len(shown) > _SHOWN or "\n" in shown:
        shown = f"an object of type {type(given).__name__}"
    raise InputError(f"{kind} must be a name or an instance of {base.__name__}; got {shown}.{hint}")


def component(base: type[Component], *, default: str | None) -> Any:
    """Declare an option that takes a component, as a registered name or an instance.

    With `default=None` the field is optional.
    """
    convert: Any = functools.partial(resolve, base)
    return attrs.field(
        default=default, converter=convert if default else attrs.converters.optional(convert)
    )
