"""The flags that commands share, and what they stand for."""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import attrs
import click
import numpy as np

from smoothing_framework.cli import output
from smoothing_framework.cli.assembly import PLAIN, assemble, settings_of
from smoothing_framework.cli.config import as_options
from smoothing_framework.cli.settings import find_class, read_settings, source_file
from smoothing_framework.cli.workers import process_pool
from smoothing_framework.engine import registry
from smoothing_framework.errors import InputError, OptionError, UnavailableError
from smoothing_framework.parameters import names
from smoothing_framework.support.spelling import unknown_name

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    """One decorator from several, in the order that --help shows them."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


setting_flags = together(
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="A model's field, such as phi=0.9, means=[0,2] or trend.sigma=1; or filter.KEY, etc.",
    ),
    click.option("--config", metavar="TOML", help="A file of such settings."),
)
model_flags = together(
    click.option(
        "--model",
        required=True,
        metavar="NAME",
        help="A name from `smoothing plugins`, path/to/file.py:Class, or a formula such as "
        "'trend + seasonal(12) + regression(price)'.",
    ),
    click.option(
        "--family",
        metavar="NAME",
        help="For a formula: gaussian (the default), student, poisson, negative-binomial, gamma, "
        "'binomial(TRIALS)' or 'poisson(exposure=COLUMN)'.",
    ),
    setting_flags,
    click.option("--seed", type=int, help="Makes the result repeatable."),
)
file_flags = together(
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="NAME",
        help="The series; several make a vector.",
    ),
    click.option(
        "--where", multiple=True, metavar="COLUMN=VALUE", help="One series of a long or wide table."
    ),
    click.option(
        "--missing",
        multiple=True,
        metavar="CODE",
        help="A code for no value, such as -999; or none, if such values were measured.",
    ),
    click.option(
        "--frequency",
        type=click.Choice(
            ["annual", "yearly", "half-yearly", "quarterly", "monthly", "weekly", "daily"]
        ),
        metavar="NAME",
        help="The rows to take where a file stacks several: annual, quarterly, monthly, etc.",
    ),
    click.option(
        "--gaps",
        type=click.Choice(["fill", "ignore"]),
        help="Make absent dates missing steps, or count each row as one step.",
    ),
    click.option("--sheet", metavar="NAME"),
    click.option("--encoding", metavar="NAME"),
    click.option("--blank-rows", type=click.Choice(["missing", "skip"])),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"])),
    click.option("--decimal", type=click.Choice(["point", "comma"])),
    click.option("--delimiter", metavar="CHAR", help="A character, tab or space."),
    click.option("--header", metavar="LINE", help="The line that has the names, or none."),
    click.option("--index", metavar="NAME", help="The column of times, or none."),
    click.option(
        "--transform", type=click.Choice(["log-returns"]), help="100 times the difference of logs."
    ),
)
estimation_flags = together(
    click.option(
        "--fix",
        multiple=True,
        metavar="KEY",
        help="Hold this at its --set value, as in phi, 'noise[0,1]' or 'noise[off-diagonal]'.",
    ),
    click.option(
        "--likelihood", metavar="NAME", help="By default, the best that the model allows."
    ),
    click.option("--filter", metavar="NAME", help="Use this filter's likelihood."),
)
forecast_flag = click.option(
    "--forecast", type=click.IntRange(min=1), metavar="STEPS", help="Go on past the data's end."
)
run_flags = together(
    click.option("--workers", type=click.IntRange(min=1), help="Run on this many processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option("--out", metavar="TABLE", help="Write a .csv, .tsv or .xlsx table."),
    click.option("--plot", metavar="IMAGE", help="Write a .png or .svg picture."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)


class Invocation:
    """A command's flags. Making one checks the destinations, so that no work is wasted."""

    decomposes = False
    """Whether the model is a sum of components, which `fit` goes on to show."""

    def __init__(
        self, flags: dict[str, Any], kinds: tuple[str, ...] = ("model", "filter", "smoother")
    ) -> None:
        self.flags = flags
        inputs = [*flags.get("files", ()), flags["config"], source_file(flags["model"])]
        if "files" in flags:
            from smoothing_framework.tables.source import locate

            inputs = [path and locate(path) for path in inputs]
        destinations = {
            f"--{name}": flags.get(name) for name in ("out", "plot", "resume", "save", "checkpoint")
        }
        output.check_destinations(destinations, filter(None, inputs))
        self.settings = self._read_settings(kinds)

    def _read_settings(self, kinds: tuple[str, ...]) -> dict[str, dict[str, Any]]:
        self.model_class = find_class("model", self.flags["model"])
        found = read_settings(self.flags["settings"], self.flags["config"], kinds, self.model_class)
        return found | {"model": as_options(found["model"], self.model_class)}

    def read(self) -> list[Any]:
        """A Series, or a DataFrame for a vector, from each file."""
        return [self._read_file(name)[0] for name in self.flags["files"]]

    def _read_file(self, name: str, covariates: Sequence[str] = ()) -> tuple[Any, dict[str, Any]]:
        from smoothing_framework.tables import ReadOptions, read_with_covariates

        options = ReadOptions(**{key: self.flags[key] for key in attrs.fields_dict(ReadOptions)})
        try:
            table, columns, report, _ = read_with_covariates(name, options, covariates)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        output.say(report, err=True)
        return table.iloc[:, 0] if table.shape[1] == 1 else table, columns

    def future(self) -> Any:
        """The times that the file gives for a forecast."""
        return ()

    def start(self, series: Sequence[Any]) -> Any:
        """The model, with rough values from these series for those that were not given."""
        values = np.concatenate([part.to_numpy() for part in series])
        if all(part.isna().to_numpy().all() for part in series):
            raise InputError("Every observation is missing, so there is nothing to estimate from.")
        return with_starting_values(self.model_class, self.settings["model"], values)

    def saved(self, model: Any) -> dict[str, Any]:
        """The settings that make this model again."""
        return settings_of(model, self.settings["model"])

    def model(self) -> Any:
        """The model, which must have been given every value."""
        try:
            return assemble(self.model_class, self.settings["model"], {})
        except OptionError as error:
            if not set(self.settings["model"]) <= set(registry.options_of(self.model_class)):
                raise
            raise OptionError(
                f"{error} Give each with --set KEY=VALUE; or estimate them with `smoothing fit` "
                "and --save FILE.toml, and give that to --config."
            ) from None

    def component(self, kind: str, name: str | None) -> Any:
        """The component of this kind and name, with its settings."""
        if name is None and self.settings[kind]:
            raise InputError(f"Settings for the {kind} need --{kind} to name it.")
        return None if name is None else self.build(kind, find_class(kind, name))

    def build(self, kind: str, component: Any) -> Any:
        """An instance of this class, with the settings of its kind."""
        return registry.build(component, as_options(self.settings[kind], component))

    def plot(self, title: str, draw: Callable[..., object], *results: Any) -> None:
        """`draw(*results)`, if --plot asks for it."""
        if self.flags["plot"]:
            output.write_plot(functools.partial(draw, *results), title, self.flags["plot"])

    @contextlib.contextmanager
    def executor(self) -> Iterator[Any]:
        """What --workers or --scheduler asks for, or None."""
        workers, address = self.flags["workers"], self.flags["scheduler"]
        if workers and address:
            raise InputError("Give --workers or --scheduler, not both.")
        if address:
            try:
                from distributed import Client
            except ImportError:
                raise UnavailableError(
                    '--scheduler needs Dask: in a clone, run pip install ".[dask]".'
                ) from None
            client: Any = Client
            with client(address, timeout=10) as connected:
                yield connected
        elif workers and workers > 1:
            with process_pool(workers) as pool:
                yield pool
        else:
            yield None

    def require_fixed_values(self, start: Any) -> None:
        """Raise if --fix names a field that has only a rough value in `start` to be held at."""
        fields, nested = registry.options_of(self.model_class), dict(names.fields(start))
        for label in self.flags["fix"]:
            name, given = label.partition("[")[0], self.settings["model"]
            if "." in name and name not in nested:
                raise InputError(unknown_name("field in --fix", name, nested))
            option = fields.get(name.partition(".")[0])
            for key in name.lower().split("."):
                spelt = given.items() if isinstance(given, dict) else ()
                given = next((value for k, value in spelt if k.lower() == key), {})
            if option and option.default is option.empty and given == {}:
                raise InputError(f"--fix {label} needs a value: add --set {name}=VALUE.")

    def held(self, model: Any, free: Collection[str]) -> dict[str, Any]:
        """The values of the model's fields that were not estimated."""
        values = {
            name: getattr(model, name, None) for name in registry.options_of(self.model_class)
        }
        values |= {k: field.value for k, field in names.fields(model) if "." in k and field.domain}
        return {name: v for name, v in values.items() if name not in free and isinstance(v, PLAIN)}


def with_starting_values(model_class: Any, given: dict[str, Any], observations: Any) -> Any:
    """The model, with rough values from the data for the fields that were not given."""
    return assemble(model_class, given, model_class.starting_values(observations, given))
