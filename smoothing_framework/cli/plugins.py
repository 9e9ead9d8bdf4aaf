"""`smoothing plugins`."""

import inspect
from typing import Any

import click
import numpy as np

from smoothing_framework.cli import output
from smoothing_framework.cli.config import as_options, shared_options
from smoothing_framework.cli.options import setting_flags, with_starting_values
from smoothing_framework.cli.settings import find_class, find_classes, read_settings
from smoothing_framework.engine import registry
from smoothing_framework.errors import InputError, OptionError
from smoothing_framework.interfaces import KINDS
from smoothing_framework.interfaces.models.model import StateSpaceModel


@click.command()
@click.option(
    "--check",
    metavar="NAME",
    help="Run the conformance kit on each component of this name, or on file.py:Class.",
)
@click.option(
    "--model",
    metavar="NAME",
    help="The model to check another component on; its settings are model.KEY.",
)
@setting_flags
@click.option("--json", "as_json", is_flag=True, help="Print the list as one JSON object.")
def plugins(**flags: Any) -> None:
    """List the installed components, or check one.

    \b
    Example:
      smoothing plugins --check noisy-ar1 --set phi=0.9
    """
    if flags["check"] is not None:
        return _check(flags)
    if flags["model"] or flags["settings"] or flags["config"]:
        raise InputError("--model, --set and --config go with --check.")
    rows = [
        {
            "kind": kind,
            **output.facts(entry, "name", "distribution", "version"),
            "options": [
                _option(option) for option in registry.options_of(entry.component).values()
            ],
            "needs": entry.component.needs,
        }
        for kind in KINDS
        for entry in registry.entries(kind)
    ]
    failures = [output.facts(f, "distribution", "version", "reason") for f in registry.failures()]
    if flags["as_json"]:
        return output.say_json({"components": rows, "failures": failures})
    names = [(row["kind"], row["name"]) for row in rows]
    for row, key in zip(rows, names, strict=True):
        clash = "  (the name is claimed twice)" if names.count(key) > 1 else ""
        output.say(
            f"{row['kind']:10} {row['name']:23} {row['distribution']} {row['version']}{clash}"
        )
        for label, text in ("options", ", ".join(row["options"])), ("needs", row["needs"]):
            if text:
                output.say(f"{'':12}{label}: {text}")
    for failure in failures:
        output.say("failed    {distribution} {version}: {reason}".format(**failure))


def _option(option: inspect.Parameter) -> str:
    default = f"{option.default:.4g}" if isinstance(option.default, float) else option.default
    return option.name if default is option.empty else f"{option.name}={default}"


def _check(flags: dict[str, Any]) -> None:
    from smoothing_framework import testing

    classes, model = find_classes(flags["check"]), flags["model"]
    first, *others = classes.values()
    settings = read_settings(flags["settings"], flags["config"], ("component", "model"), first)
    if settings["model"] and model is None:
        raise InputError("Settings for the model need --model to name it.")
    options = {"model": _instance(find_class("model", model), settings["model"])} if model else {}
    given = settings["component"]
    each = (
        shared_options(flags["check"], given, classes) if others else dict.fromkeys(classes, given)
    )
    for kind, cls in classes.items():
        component, which = _instance(cls, each[kind]), f"The {kind} " * bool(others)
        try:
            testing.check(component, **options)
        except AssertionError as error:
            raise InputError(f"{which or 'The '}check failed. {error}") from None
        output.say(f"{which}{component.label} passed.")


def _instance(cls: Any, given: dict[str, Any]) -> Any:
    given = as_options(given, cls)
    try:
        if issubclass(cls, StateSpaceModel):
            return with_starting_values(cls, given, np.array([1.0, 0.0, 2.0, 1.0, 3.0]))
        return registry.build(cls, given)
    except OptionError as error:
        raise OptionError(f"{error} Use --set KEY=VALUE.") from None
