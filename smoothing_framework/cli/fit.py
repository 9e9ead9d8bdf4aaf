"""`smoothing fit`."""

import sys
from collections.abc import Iterator
from typing import Any

import click
import numpy as np

from smoothing_framework.cli import output
from smoothing_framework.cli.assembly import settings_of
from smoothing_framework.cli.options import (
    Invocation,
    estimation_flags,
    file_flags,
    model_flags,
    run_flags,
    with_starting_values,
)
from smoothing_framework.errors import InputError
from smoothing_framework.estimation.fit import METHODS
from smoothing_framework.estimation.fit import fit as maximize
from smoothing_framework.estimation.fit_result import FitResult
from smoothing_framework.estimation.profiles.profile import Profile
from smoothing_framework.interfaces.models.panel import Panel
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.parameters.entries import Entry

_KINDS = "likelihood", "filter", "smoother"


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@model_flags
@estimation_flags
@click.option(
    "--method",
    type=click.Choice(METHODS),
    help="By default newton; or if2 for a model with no transition density.",
)
@click.option(
    "--starts", default=1, show_default=True, help="For if2: searches from this many points."
)
@click.option(
    "--profile", multiple=True, metavar="KEY", help="Give this parameter's profile interval too."
)
@click.option("--smoother", metavar="NAME", help="For the score, where it must be smoothed.")
@click.option("--particles", default=1000, show_default=True, help="The number to start with.")
@click.option("--save", metavar="TOML", help="Write the fitted model's settings, for --config.")
@file_flags
@run_flags
def fit(**flags: Any) -> None:
    """Estimate a model's parameters by maximum likelihood, from one or more series.

    --set gives starting values; built-in scalar models need none. The exit status is 3 if the fit
    does not converge.

    \b
    Example:
      smoothing fit sample:nile --model local-level --save nile.toml
      smoothing smooth sample:nile --model local-level --config nile.toml
    """
    call = Invocation(flags, ("model", *_KINDS))
    given, series = call.settings["model"], call.read()
    values = np.concatenate([part.to_numpy() for part in series])
    if np.isnan(values).all():
        raise InputError("Every observation is missing, so there is nothing to estimate from.")
    start = with_starting_values(call.model_class, given, values)
    call.require_fixed_values(start)
    options = {kind: call.component(kind, flags[kind]) for kind in _KINDS}
    for name in flags["profile"]:  # a misspelt one should not cost a fit
        Entry(Parameters(start, flags["fix"]), name)
    with call.executor() as executor:
        result = maximize(
            start,
            Panel(series),
            method=flags["method"],
            fixed=flags["fix"],
            seed=flags["seed"],
            n_particles=flags["particles"],
            executor=executor,
            starts=flags["starts"],
            **options,
        )
    held = call.held(start, result.parameters)
    if flags["save"]:
        saved = settings_of(result.model, given)
        tables = any(isinstance(one, dict) for one in saved.values())  # one may be called filter
        output.write_settings({"model": saved} if tables else saved, flags["save"])
    if flags["out"]:
        output.write_table(result.to_frame().rename_axis("parameter"), flags["out"])
    if result.trace:
        call.plot(f"Fitting {start.label}", result.plot)
    if flags["as_json"]:
        names = ["n_observations", "n_missing", "converged", "message", "method", "at_bound"]
        names += ["log_likelihood", "log_likelihood_standard_error", "aic"]
        facts = output.facts(result, *names, "parameters", "standard_errors")
        if flags["profile"]:
            facts["profile_intervals"] = {p.name: p.interval() for p in _profiles(call, result)}
        output.say_json(
            facts | {"estimate": result.parameters, "intervals": result.interval(), "fixed": held}
        )
    else:
        output.say(output.with_held(str(result), held))
        for profile in _profiles(call, result):
            output.say(str(profile))
    if not result.converged:
        sys.exit(3)


def _profiles(call: Invocation, result: FitResult) -> Iterator[Profile]:
    for name in call.flags["profile"]:
        with call.executor() as executor:
            yield result.profile(name, seed=call.flags["seed"], executor=executor)
