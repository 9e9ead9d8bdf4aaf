"""The installed methods in the order of their turns. It knows them only by what they declare."""

from collections.abc import Iterator
from typing import Any

import attrs

from smoothing_framework.engine import registry
from smoothing_framework.engine.settings import Settings

_OWN = "smoothing-framework"


def fallbacks(settings: Settings, refused: bool) -> list[Settings]:
    """The methods to try, in order, after the default one was unreliable or was `refused`."""
    ranked = [
        (kind, cls)
        for kind in ("filter", "smoother")[: 1 + refused]
        for cls in ready(kind)
        if cls.fallback_rank is not None
    ]
    ranked.sort(key=lambda one: _turn(*one))
    return [attrs.evolve(settings, **{kind: cls()}) for kind, cls in ranked]


def _turn(kind: str, cls: Any) -> tuple[int, float, str]:
    """Exact filters go first, and our own before others: no package may change an exact answer."""
    exact = kind == "filter" and cls.precision is not None
    return (0 if is_built_in(kind, cls) else 1) if exact else 2, cls.fallback_rank, cls.name


def is_built_in(kind: str, cls: type) -> bool:
    """Whether the library's own distribution supplies this class."""
    return any(e.component is cls and e.distribution == _OWN for e in registry.entries(kind))


def fast_converging(settings: Settings) -> list[Settings]:
    """The methods whose variance may fall faster than 1 / N, which pays at a tight tolerance."""
    filters, smoothers = (
        [cls for cls in ready(kind) if cls.variance_rates[1] > 1] for kind in ("filter", "smoother")
    )
    return [
        attrs.evolve(settings, filter=filter(), smoother=smoother())
        for filter in filters
        for smoother in smoothers
        if "smoothed" in smoother.gives and not (filter.default_smoother or smoother.default_filter)
    ]


def ready(kind: str) -> Iterator[Any]:
    """The class of each installed component that needs no option."""
    for entry in registry.entries(kind):
        if all(o.default is not o.empty for o in registry.options_of(entry.component).values()):
            yield entry.component
