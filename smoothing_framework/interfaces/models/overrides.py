"""Which of a model's methods count as absent, because an override has changed their law.

The class hierarchy tells which overrides could outdate a method, and is read once for each class.
A trial then tells whether they do, and is run only when that method is asked for.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from smoothing_framework.interfaces.component import OPTIONAL
from smoothing_framework.interfaces.models import trial
from smoothing_framework.support.arguments import attributes_used, may_read

_MOMENTS = {
    "initial": ("initial_moments", "initial_gaussian"),
    "transition": (
        *("transition_mean", "transition_factors", "transition_cov"),
        *("linear_transition", "linear_transition_offset"),
    ),
    "observation": (
        *("linear_observation", "linear_observation_offset"),
        *("signal_loadings", "log_given_signal"),
    ),
}
_FORMS = {law: (f"sample_{law}", f"log_{law}", f"{law}_from_uniforms") for law in _MOMENTS}
"""Each of a law's forms states the whole of it, so they must agree."""
_ALL_MOMENTS = frozenset(itertools.chain(*_MOMENTS.values()))
_METHODS = _ALL_MOMENTS.union(*_FORMS.values())
_DERIVED_FROM = {
    "initial_gaussian": "initial_moments",
    "transition_mean": "linear_transition",
    "transition_factors": "transition_cov",
}


class _Definition(NamedTuple):
    method: str
    owner: type | None
    """None for the instance."""
    age: int
    """The owner's place in the method resolution order; -1 for the instance."""

    @property
    def derived(self) -> bool:
        """Whether it is one of ours, which follow from the moments."""
        return self.owner is not None and self.owner.__module__.startswith(__package__)


class _Override(NamedTuple):
    new: _Definition
    old: _Definition | None = None
    """What to try it against. With None, it counts as another law untried."""
    earlier: tuple["_Override", ...] = ()
    """If one of these had already outdated `old`, then `new` only fills the gap."""


class _Hierarchy:
    """For each method, the overrides that could outdate it."""

    def __init__(self, cls: type, assigned: frozenset[str]) -> None:
        self._cls, self._assigned = cls, assigned
        self.overrides: dict[str, list[_Override]] = {}
        for law in _FORMS:
            for method, found in self._of_law(law):
                self.overrides.setdefault(method, []).append(found)
        used = {method: attributes_used(cls, method) for method in sorted(_METHODS)}
        self.stored = stored = frozenset[str]().union(*(own for _, own in used.values()))
        impure = {
            m: min(left) for m, (names, own) in used.items() if (left := names & stored - own)
        }
        # Only a filter is sure to call the methods in order, and it needs none of these.
        lost = _MOMENTS["transition"] + ("log_transition",) * (not impure.keys() <= _ALL_MOMENTS)
        worst = sorted(impure.items(), key=lambda item: item[0] in _ALL_MOMENTS)[:1]
        self.impure = {method: item for item in worst for method in lost}
        """A method that reads what another stores, and the name of that, for each that is lost."""
        declared = max((d.age for d in self._all("reads_time") if not d.derived), default=-1)
        newer = assigned.union(*map(vars, cls.__mro__[: max(declared, 0)]))
        self.undeclared = {method for method, (names, _) in used.items() if names & newer}
        """The methods whose code is newer than a declaration of `reads_time`."""
        self.suspects = {*self.overrides, *self.impure}

    def _all(self, method: str) -> list[_Definition]:
        """The method's definitions, from the newest."""
        found = [_Definition(method, None, -1)] * (method in self._assigned)
        for age, owner in enumerate(self._cls.__mro__):
            value = vars(owner).get(method)
            if not (
                value is None or value in OPTIONAL or getattr(value, "__isabstractmethod__", False)
            ):
                found.append(_Definition(method, owner, age))
        return found

    def _since(self, law: str, kept: _Definition, newest: int = -2) -> Iterator[_Override]:
        """The overrides of the law's other forms that came after `kept`, and before `newest`."""
        forms = [self._all(form) for form in _FORMS[law] if form != kept.method]
        # A method that calls another form is as new as that one.
        calls = attributes_used(self._cls, kept.method)[0] if kept.method in _FORMS[law] else ()
        called = (d.age for d in itertools.chain(*forms) if d.method in calls and d.age > newest)
        age = min([kept.age, *called])
        for new, old in itertools.chain(*map(itertools.pairwise, forms)):
            if newest < new.age < age:
                yield _Override(new, old, tuple(self._since(law, old, new.age)))

    def _of_law(self, law: str) -> Iterator[tuple[str, _Override]]:
        sampler, density, uniforms = _FORMS[law]
        shortcuts = [f"gradient_{law}", "closed_form_em", "linear_system", f"{density}_table"]
        # The density may rest on another law's moments too, as a stationary start does.
        borrowed = sorted(attributes_used(self._cls, density)[0] & _ALL_MOMENTS)
        defining = [d for method in (density, *_MOMENTS[law]) for d in self._all(method)]
        defining += [d for method in borrowed for d in self._all(method)[:-1]]
        for method in *_FORMS[law], *shortcuts:
            for kept in self._all(method)[:1]:
                if method in shortcuts:  # nothing needs them, so they get no benefit of the doubt
                    yield from ((method, _Override(d)) for d in defining if d.age < kept.age)
                yield from ((method, found) for found in self._since(law, kept))
        samplers, densities = self._all(sampler), self._all(density)
        if not (densities and densities[-1].derived):
            return
        changes = [_Override(*p) for one in (samplers, densities) for p in itertools.pairwise(one)]
        # A trial cannot see every observation and state. So it never sets aside a density of the
        # data, or a transition that is written out in full.
        if densities[1:] and (law == "observation" or (law == "transition" and samplers[1:])):
            changes = [_Override(densities[0])]
        changes += [_Override(*pair) for pair in itertools.pairwise(self._all(uniforms))]
        yield from itertools.product(_MOMENTS[law], changes)
        for method in _DERIVED_FROM.keys() & _MOMENTS[law]:
            yield from ((_DERIVED_FROM[method], _Override(d)) for d in self._all(method)[:-1])


@functools.lru_cache(maxsize=256)
def _read(cls: type, size: int, assigned: frozenset[str] = frozenset()) -> _Hierarchy:
    """`size` changes if a method is assigned to the class later."""
    return _Hierarchy(cls, assigned)


def hierarchy_of(model: Any) -> _Hierarchy:
    """That of its class, with any methods that were assigned to the instance."""
    cls: type = type(model)
    own = model.__dict__
    if not own or _METHODS.isdisjoint(own):
        return _read(cls, len(cls.__dict__))
    return _read(cls, len(cls.__dict__), frozenset(m for m in _METHODS if callable(own.get(m))))


def why_outdated(model: Any, method: str) -> str:
    """Why this method counts as absent, and what to do; empty if it holds."""
    hierarchy = hierarchy_of(model)
    if method not in hierarchy.suspects:
        return ""
    if method in hierarchy.impure:
        reader, name = hierarchy.impure[method]
        return f"{reader} reads {name}, which another method stores. Methods must be pure."
    for found in hierarchy.overrides[method]:
        if _changes_law(model, found, method in _ALL_MOMENTS):
            owner = found.new.owner.__name__ if found.new.owner else "the instance"
            if method in _ALL_MOMENTS:
                return f"{owner} overrides {found.new.method}, so {method} may not give its law."
            return (
                f"{owner} overrides {found.new.method}, and no trial shows that the law is the "
                f"same. Write {method} too, so that the sampler and the density agree."
            )
    return ""


def _changes_law(model: Any, found: _Override, moment: bool = False) -> bool:
    if found.old is None:
        return True
    if any(_changes_law(model, one) for one in found.earlier):
        return False
    stored = hierarchy_of(model).stored
    same = trial.same_law(model, found.new.method, found.new.owner, found.old.owner, stored)
    if same is not None:
        return not same
    # It could not be tried. A density of the data may be for values that the sampler never gives.
    # A map may just take other uniforms than ours. Anything else is at fault, and says so itself
    # when it is called, which a shortcut through the moments would not do.
    return found.new.method == "log_observation" or (moment and "uniforms" not in found.new.method)


def mentions_time(model: Any, method: str) -> bool:
    """False only if the method's code never mentions `t`."""
    return may_read(getattr(model, method), 2 if method.startswith("sample_") else 1)


def reads_time(model: Any, method: str) -> bool:
    """`model.reads_time`, but a declaration holds only for the code that it was made for."""
    if method == "transition_factors" and not why_outdated(model, "transition_cov"):
        method = "transition_cov"
    if model.reads_time(method):
        return True
    return method in hierarchy_of(model).undeclared and mentions_time(model, method)
