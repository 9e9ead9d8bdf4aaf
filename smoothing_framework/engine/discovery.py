"""Finds components through entry points, so that one broken plugin cannot stop the others."""

import contextlib
import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from typing import Any, TypeVar, cast

import attrs
import pluggy

from smoothing_framework.interfaces import KINDS
from smoothing_framework.interfaces.component import Component

GROUP = "smoothing_framework"
Hook = TypeVar("Hook", bound=Callable[..., object])

hookimpl = pluggy.HookimplMarker(GROUP)
_hookspec = pluggy.HookspecMarker(GROUP)


class _Hooks:
    @_hookspec
    def smoothing_components(self) -> Iterable[type[Component]]:
        """The plugin's classes. Each has a `name`, and its base class gives its kind."""


@attrs.frozen
class Entry:
    """A component class, and the distribution that supplied it."""

    kind: str
    name: str
    component: type[Component]
    distribution: str
    version: str

    @classmethod
    def of(cls, component: Any, distribution: str, version: str) -> "Entry":
        """The entry for `component`, or a TypeError that says why it is not one."""
        kinds = [
            kind
            for kind, base in KINDS.items()
            if isinstance(component, type) and issubclass(component, base)
        ]
        if len(kinds) != 1:
            bases = ", ".join(base.__name__ for base in KINDS.values())
            raise TypeError(f"{component!r} is not a subclass of one of {bases}")
        if inspect.isabstract(component):
            absent = ", ".join(sorted(cast(Any, component).__abstractmethods__))
            raise TypeError(f"{component.__name__} does not define {absent}")
        name = getattr(component, "name", None)
        if not (isinstance(name, str) and name):
            raise TypeError(f'{component.__name__} needs a class attribute name = "..."')
        return cls(kinds[0], name, component, distribution, version)


@attrs.frozen
class Failure:
    """A plugin that was left out, and why."""

    distribution: str
    version: str
    entry_point: str
    reason: str


def discover() -> tuple[list[Entry], list[Failure]]:
    """Load every installed plugin, each once."""
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(_Hooks)
    entries: dict[type, Entry] = {}
    failures: dict[str, Failure] = {}
    for point, source in _entry_points(failures):
        try:
            found = [Entry.of(item, *source) for item in _components(manager, point)]
        except (Exception, SystemExit) as error:
            reason = f"{type(error).__name__}: {error}"
            failures[point.value] = Failure(*source, point.value, reason)
            continue
        for entry in found:
            entries.setdefault(entry.component, entry)
    return list(entries.values()), list(failures.values())


def kernel_packages() -> list[Any]:
    """What the plugins' `smoothing_kernels` hooks return."""
    return offered("smoothing_kernels")


def offered(hook: str) -> list[Any]:
    """What the plugins' functions of this name return. `discover` reports the broken plugins."""
    found = []
    for point, _ in _entry_points({}):
        with contextlib.suppress(Exception, SystemExit):
            found += getattr(point.load(), hook)()
    return found


def _entry_points(
    failures: dict[str, Failure],
) -> Iterator[tuple[metadata.EntryPoint, tuple[str, str]]]:
    """Each distribution is read alone, so that another's broken metadata stops nothing."""
    seen = set()
    for dist in metadata.distributions():
        try:
            points = list(dist.entry_points.select(group=GROUP))
        except Exception as error:
            with contextlib.suppress(Exception):
                if f"[{GROUP}]" in (dist.read_text("entry_points.txt") or ""):
                    reason = f"its entry_points.txt is malformed ({type(error).__name__})"
                    failures[str(dist)] = Failure(*_source(dist, "a plugin"), GROUP, reason)
            continue
        if points:
            source = _source(dist, points[0].value)
            if (name := re.sub(r"[-_.]+", "-", source[0]).lower()) not in seen:  # the first wins
                seen.add(name)
                yield from ((point, source) for point in points)


def _source(dist: metadata.Distribution, otherwise: str) -> tuple[str, str]:
    with contextlib.suppress(Exception):
        fields: Any = dist.metadata
        return fields.get("Name", otherwise), fields.get("Version", "")
    return otherwise, ""


def _components(manager: pluggy.PluginManager, point: metadata.EntryPoint) -> list[Any]:
    plugin = point.load()
    if manager.is_registered(plugin):
        return []
    others = manager.get_plugins()
    manager.register(plugin, name=point.value)
    returned = manager.subset_hook_caller("smoothing_components", remove_plugins=others)()
    if not returned:
        raise TypeError(
            "it has no smoothing_components hook, marked @sf.hookimpl, that returns a list"
        )
    if isinstance(returned[0], str | type) or not isinstance(returned[0], Iterable):
        raise TypeError(f"smoothing_components returned {returned[0]!r}, not a list of classes")
    return list(returned[0])
