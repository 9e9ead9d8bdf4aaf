"""`smoothing fit`."""

import sys
from typing import Any

import click
import numpy as np

from smoothing_framework.accuracy.smooth import smooth
from smoothing_framework.cli import output, reports
from smoothing_framework.cli.formulas import invocation
from smoothing_framework.cli.options import (
    Invocation,
    estimation_flags,
    file_flags,
    forecast_flag,
    model_flags,
    run_flags,
)
from smoothing_framework.errors import InputError
from smoothing_framework.estimation.fit import METHODS
from smoothing_framework.estimation.fit import fit as maximize
from smoothing_framework.estimation.fit_result import FitResult
from smoothing_framework.interfaces.models.panel import Panel
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.parameters.entries import Entry

_KINDS = "likelihood", "filter", "smoother"
_PARTICLES = 1000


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
@click.option(
    "--particles", default=_PARTICLES, show_default=True, help="The number to start with."
)
@click.option("--save", metavar="TOML", help="Write the fitted model's settings, for --config.")
@forecast_flag
@file_flags
@run_flags
def fit(**flags: Any) -> None:
    """Estimate a model's parameters by maximum likelihood, from one or more series.

    --set gives starting values; built-in scalar models need none. The exit status is 3 if the fit
    does not converge.

    With a formula or --forecast, it goes on to smooth one FILE at the estimate. --out and --plot
    then hold what they do for `smoothing smooth`; otherwise, the parameters and their trace.

    \b
    Example:
      smoothing fit sample:nile --model local-level --save nile.toml
      smoothing smooth sample:nile --model local-level --config nile.toml
      smoothing fit sample:co2 --model "trend + seasonal(12)" --forecast 24 --plot co2.png
    """
    call = invocation(flags, ("model", *_KINDS))
    if flags["forecast"] and len(flags["files"]) > 1:
        raise InputError(
            "--forecast takes one FILE. Use --save, and then `smoothing smooth --config` on each."
        )
    series = call.read()
    if all(np.isnan(part.to_numpy()).all() for part in series):
        raise InputError("Every observation is missing, so there is nothing to estimate from.")
    start = call.start(series)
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
    if result.interrupted and not result.trace:  # older files are worth more than the start
        raise KeyboardInterrupt
    held = call.held(start, result.parameters)
    if flags["save"]:
        saved = call.saved(result.model)
        tables = any(isinstance(one, dict) for one in saved.values())  # one may be called filter
        output.write_settings({"model": saved} if tables else saved, flags["save"])
    goes_on = len(series) == 1 and (call.decomposes or flags["forecast"])
    if flags["out"] and not goes_on:
        output.write_table(result.to_frame().rename_axis("parameter"), flags["out"])
    if result.trace and not goes_on:
        call.plot(f"Fitting {start.label}", result.plot)
    facts = _facts(result) | {"fixed": held} if flags["as_json"] else {}
    if not flags["as_json"]:
        output.say(output.with_held(str(result), held))
    try:
        for name in () if result.interrupted else flags["profile"]:
            _profile(call, result, name, facts)
        if goes_on and not result.interrupted:
            _smooth(call, result, series[0], facts)
    finally:  # the fit is reported, whatever comes of the rest
        if flags["as_json"]:
            output.say_json(facts)
    if not result.converged:
        sys.exit(output.NOT_CONVERGED)


def _facts(result: FitResult) -> dict[str, Any]:
    names = ["n_observations", "n_missing", "converged", "message", "method", "at_bound"]
    names += ["log_likelihood", "log_likelihood_standard_error", "aic"]
    facts = output.facts(result, *names, "parameters", "standard_errors")
    return facts | {"estimate": result.parameters, "intervals": result.interval()}


def _smooth(call: Invocation, fitted: FitResult, series: Any, facts: dict[str, Any]) -> None:
    """Report on the states at the estimate; for --json, by adding to `facts`."""
    # To name a number of particles is to ask for them, so an exact fit names none.
    more = call.flags["particles"] > _PARTICLES and fitted.log_likelihood_standard_error != 0
    n = call.flags["particles"] if more else None
    result, ahead = smooth(fitted.model, series, n_particles=n, seed=call.flags["seed"]), None
    try:
        ahead = reports.forecast(call, result)
    finally:
        if call.flags["as_json"]:
            facts["smoothing"] = output.facts(result, "method", "reliable")
            facts |= reports.further_facts(result, ahead)
        else:
            trust = "" if result.reliable else ", and not reliable: see the warning"
            tables = reports.further_tables(result, ahead)
            output.say("\n\n".join([f"smoothed by {result.method}{trust}", *tables]))
        reports.write(call, result, ahead)


def _profile(call: Invocation, fitted: FitResult, name: str, facts: dict[str, Any]) -> None:
    """Report one profile. If Ctrl-C cut it short, the command ends there."""
    with call.executor() as executor:
        profile = fitted.profile(name, seed=call.flags["seed"], executor=executor)
    if call.flags["as_json"]:
        facts.setdefault("profile_intervals", {})[profile.name] = profile.interval()
    else:
        output.say(str(profile))
    if profile.interrupted:
        raise KeyboardInterrupt
