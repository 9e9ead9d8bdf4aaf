"""`--model` as a formula. A plugin reads the text; its columns and settings are handled here."""

import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from smoothing_framework.cli import covariates, output
from smoothing_framework.cli.assembly import PLAIN
from smoothing_framework.cli.config import unquoted
from smoothing_framework.cli.options import Invocation
from smoothing_framework.cli.settings import read_settings, source_file
from smoothing_framework.engine import discovery, registry
from smoothing_framework.errors import InputError, OptionError
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.parameters import names
from smoothing_framework.support.spelling import plain, unknown_name

_KINDS = "model", "filter", "smoother"


class Formula(Protocol):
    """Its class comes from a plugin's `smoothing_formulas` hook, and takes (text, family)."""

    @staticmethod
    def words() -> Sequence[str]:
        """The names that a formula can start with."""

    @property
    def columns(self) -> Sequence[str]:
        """The columns of the file that it names."""

    def build(self, table: Mapping[str, Any]) -> StateSpaceModel:
        """The model, from a Series for each of those. Values may be left out of it."""


def invocation(flags: dict[str, Any], kinds: tuple[str, ...] = _KINDS) -> Invocation:
    """A command's flags. A registered name, or file.py:Class, is never taken for a formula."""
    name, models = flags["model"], registry.available("model")
    if name in models or source_file(name) or name.endswith(".py"):
        if flags["family"] is not None:
            raise InputError(
                f"--family goes with a formula, such as --model 'level + seasonal(12)'; {name} has "
                "its own law for the observations."
            )
        return Invocation(flags, kinds)
    text, family = plain(name), flags["family"] and plain(flags["family"])
    readers = discovery.offered("smoothing_formulas")
    words = {word: reader for reader in reversed(readers) for word in reader.words()}
    first = text.replace("(", "+").partition("+")[0].strip().lower().replace("_", "-")
    reader = next((words[w] for w in words if w.replace("-", "") == first.replace("-", "")), None)
    if reader is None and not (readers and set(text.strip()) & set("+(~, ")):
        message = unknown_name("model", name, [*models, *words]).partition(" Choose")[0]
        sums = f"; or write a sum of: {', '.join(words)}" * bool(words)
        raise InputError(f"{message} Choose from: {', '.join(models)}{sums}.")
    return FormulaInvocation(flags, kinds, (reader or readers[0])(text, family))


class FormulaInvocation(Invocation):
    """The model is made after the file is read, since its covariates are there."""

    decomposes = True

    def __init__(self, flags: dict[str, Any], kinds: tuple[str, ...], formula: Formula) -> None:
        self._formula = formula
        # A row that is absent would shift every season after it.
        super().__init__(flags | {"gaps": flags.get("gaps") or "calendar"}, kinds)
        if formula.columns and len(flags.get("files", ())) != 1:
            why = "takes one FILE" if "files" in flags else "cannot be simulated: there is no file"
            raise InputError(f"A formula that names columns ({', '.join(formula.columns)}) {why}.")

    def _read_settings(self, kinds: tuple[str, ...]) -> dict[str, dict[str, Any]]:
        return read_settings(self.flags["settings"], self.flags["config"], kinds, any_prefix=True)

    @functools.cached_property
    def _tables(self) -> list[covariates.Table]:
        found = []
        for name in self.flags.get("files", ()):
            table = covariates.Table.of(name, *self._read_file(name, self._formula.columns))
            if steps := self.flags.get("forecast"):
                table.require_future(steps)
            elif len(table.future) and "forecast" in self.flags:
                count = len(table.future)
                note = f"The last {count} row(s) have no observation; see --forecast {count}."
                output.say(note, err=True)
            found.append(table)
        return found

    def read(self) -> list[Any]:
        """Each series, up to its last observation."""
        return [table.series for table in self._tables]

    def future(self) -> Any:
        return self._tables[0].future

    @functools.cached_property
    def _unstarted(self) -> Any:
        """The formula's model, with the settings in it."""
        model = self._formula.build(self._tables[0].columns if self._tables else {})
        known = {
            name.lower(): name
            for name, field in names.fields(model)
            if (field.value is None or isinstance(field.value, PLAIN))
            and name.count(".") < 2
            and not name.endswith(".name")
        }
        changes = {}
        for key, value in _dotted(self.settings["model"]):
            if (name := known.get(plain(key).strip().lower())) is None:
                raise OptionError(unknown_name("setting", key, known.values()))
            is_text = isinstance(names.value_at(model, name), str)
            changes[name] = value if is_text else unquoted(value)
        for part in dict.fromkeys(name.partition(".")[0] for name in changes):
            own = {k: v for k, v in changes.items() if k.partition(".")[0] == part}
            try:
                model = names.replaced(model, own)
            except InputError as error:
                raise InputError(f"In {part}: {error}") from None
        return model

    def _left_out(self, start: Any) -> list[str]:
        given = dict(names.fields(self._unstarted))
        return [k for k, field in names.fields(start) if field.domain and given[k].value is None]

    def start(self, series: Sequence[Any]) -> Any:
        model, values = self._unstarted, np.array(max(series, key=len), float)
        model.check_observations(values, 0)
        return model.started_from(values)

    def model(self) -> Any:
        model = self._unstarted
        start = self.start(self.read()) if self._tables else model.started_from(np.ones(2))
        if lost := self._left_out(start):
            raise OptionError(
                f"The formula needs a value for: {', '.join(lost)}. Give each with --set "
                "KEY=VALUE; or use `smoothing fit`, which estimates them and then smooths."
            )
        return model

    def require_fixed_values(self, start: Any) -> None:
        for label in self.flags["fix"]:
            for name in self._left_out(start):
                if f"{name}.".startswith(f"{label.partition('[')[0]}."):
                    raise InputError(f"--fix {label} needs a value: add --set {name}=VALUE.")

    def held(self, model: Any, free: Collection[str]) -> dict[str, Any]:
        return {k: f.value for k, f in names.fields(model) if f.domain and k not in free}

    def saved(self, model: Any) -> dict[str, Any]:
        given = {plain(key).strip().lower() for key, _ in _dotted(self.settings["model"])}
        found: dict[str, Any] = {}
        for name, field in names.fields(model):
            if field.domain or name.lower() in given:
                part, _, key = name.rpartition(".")
                (found.setdefault(part, {}) if part else found)[key] = field.value
        return found


def _dotted(settings: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{path}{key}.")
        else:
            yield f"{path}{key}", value
