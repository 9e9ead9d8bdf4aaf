"""A structural model from a line of text, such as "trend + seasonal(12) + regression(price)"."""

import difflib
import inspect
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import attrs

import smoothing_framework as sf
from smoothing_builtins.structural.component import Component
from smoothing_builtins.structural.covariates import Covariates
from smoothing_builtins.structural.family import Family
from smoothing_builtins.structural.model import Structural
from smoothing_builtins.structural.syntax import Term, Token, Value, parse

_CONSTANTS = {"none": None, "true": True, "false": False}


class Formula:
    """A sum of components and a family, each called by its class's name in lower case.

    Making one checks the text. `build` then needs the `columns` that it names.
    """

    def __init__(self, text: str, family: str | None = None) -> None:
        self._components = [_Call.of(term, Component) for term in parse(text)]
        first, *others = parse("gaussian" if family is None else family)
        if others:
            raise others[0].whole.error("a model has one family.")
        self._family = _Call.of(first, Family)

    @staticmethod
    def words() -> list[str]:
        """The names of the components, with those of any plugin that is loaded."""
        return sorted(_classes(Component))

    @property
    def columns(self) -> list[str]:
        """The covariates, exposures and trials that it names."""
        values = (one for call in [*self._components, self._family] for one in call.given.values())
        return list(dict.fromkeys(k for one in values if isinstance(one, _Columns) for k in one))

    def build(self, table: Mapping[str, Any]) -> Structural:
        """The model. `table` has a pandas Series for each of `columns`, in the data's order."""
        components: Any = [call.build(table) for call in self._components]
        return Structural(components, self._family.build(table))  # type: ignore[abstract]


class _Columns(list[str]):
    """Names that stand for columns of the table."""


class _Call(NamedTuple):
    term: Term
    cls: Any
    given: dict[str, Any]

    @classmethod
    def of(cls, term: Term, base: type) -> "_Call":
        found = _class_of(term, base)
        fields = {field.alias: field for field in attrs.fields(found) if field.init}
        places, name, given = _by_place(fields), term.name.text, dict[str, Any]()
        for keyword, value in term.arguments:
            if keyword:
                key = next((k for k in fields if _folded(k) == _folded(keyword.text)), None)
                if key is None:
                    raise keyword.error(_unknown(f"argument of {name}", keyword.text, fields))
            elif places:
                key = places[0] if _is_table(fields[places[0]]) else places.pop(0)
            else:
                rest = ", ".join(f"{key}=" for key in fields if key not in given) or "none"
                raise value.token.error(f"this value needs a keyword. Those of {name} are: {rest}.")
            new = _converted(value, fields[key])
            if not keyword and isinstance(new, _Columns) and isinstance(given.get(key), _Columns):
                new = _Columns(given.pop(key) + new)
            if key in given:
                raise (keyword or value.token).error(_twice(key, keyword, fields[key]))
            given[key] = new
        for key, field in fields.items():
            if field.default is attrs.NOTHING and key not in given:
                example = "COLUMN, ..." if _is_table(field) else f"{key}=VALUE"
                raise term.whole.error(f"{name} needs its {key}, as in {name}({example}).")
        call = cls(term, found, given)
        if not any(isinstance(value, _Columns) for value in given.values()):
            call.build({})  # so that a bad value shows before any file is read
        return call

    def build(self, table: Mapping[str, Any]) -> Any:
        values = dict(self.given)
        try:
            for key, names in self.given.items():
                if isinstance(names, _Columns):
                    columns = {str(table[name].name): table[name].to_numpy() for name in names}
                    if len(columns) < len(names):
                        raise sf.InputError("a column is given twice.")
                    values[key] = columns
            return self.cls(**values)
        except sf.InputError as error:
            raise self.term.whole.error(str(error)) from None


def _by_place(fields: Mapping[str, Any]) -> list[str]:
    """The fields that need no keyword: in seasonal(12, 3), the 3 must not pass for a sigma."""
    ordered = [key for key, field in fields.items() if not field.kw_only]
    estimated = (k for k, key in enumerate(ordered) if sf.is_parameter(fields[key]))
    return ordered[: max(next(estimated, len(ordered)), 1)]


def _twice(key: str, keyword: Token | None, field: Any) -> str:
    if keyword or not _is_table(field):
        return f"{key} is given twice."
    return "this value needs a keyword; or quotes, if it is a column's name."


def _is_table(field: Any) -> bool:
    return _annotated(field, Covariates.__name__)


def _annotated(field: Any, name: str) -> bool:
    return re.search(rf"\b{name}\b", str(field.type)) is not None


def _converted(value: Value, field: Any) -> Any:
    """Text is a column's name for a field of `Covariates`, and stays text for a field of `str`."""
    content = value.content
    if isinstance(content, list):
        items = [_converted(item, field) for item in content]
        named = items and all(isinstance(item, _Columns) for item in items)
        return _Columns(item[0] for item in items) if named else items
    if _annotated(field, "str"):
        return content if isinstance(content, str) else value.token.text
    if not isinstance(content, str):
        return content
    if _is_table(field):
        return _Columns([content])
    if content.lower() not in _CONSTANTS:
        raise value.token.error(f"{field.alias} takes a number.")
    return _CONSTANTS[content.lower()]


def _class_of(term: Term, base: type) -> Any:
    known, name = _classes(base), term.name.text
    found = [cls for word in known if _folded(word) == _folded(name) for cls in known[word]]
    own = [cls for cls in found if cls.__module__.startswith(f"{__package__}.")]
    if len(own or found) == 1:  # no plugin can change what a built-in name means
        return (own or found)[0]
    if found:
        claims = " and ".join(f"{cls.__module__}.{cls.__name__}" for cls in found)
        raise term.name.error(f"this name is claimed by {claims}. Uninstall or rename one.")
    message = _unknown(base.__name__.lower(), name, known)
    if base is Component and _folded(name) in map(_folded, _classes(Family)):
        message = "this is a family, and no component. Give it to --family."
    elif base is Component and not term.arguments:
        message += f" If it is a column, write regression({name})."
    raise term.name.error(message)


def _classes(base: type) -> dict[str, list[Any]]:
    """By name, as in negative-binomial. attrs makes each class twice, and the later one counts."""
    latest = {(cls.__module__, cls.__qualname__): cls for cls in _descendants(base)}
    found: dict[str, list[Any]] = {}
    for cls in latest.values():
        if attrs.has(cls) and not inspect.isabstract(cls) and not cls.__name__.startswith("_"):
            word = re.sub(r"(?<=[a-z])(?=[A-Z])", "-", cls.__name__).lower()
            found.setdefault(word, []).append(cls)
    return found


def _descendants(base: Any) -> Iterator[type]:
    for cls in base.__subclasses__():
        yield cls
        yield from _descendants(cls)


def _folded(name: str) -> str:
    return re.sub("[-_]", "", name.lower())


def _unknown(what: str, name: str, valid: Collection[str]) -> str:
    nearest = difflib.get_close_matches(name.lower(), list(valid), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {what}.{hint} Choose from: {', '.join(sorted(valid)) or 'none'}."
