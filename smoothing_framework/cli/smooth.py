"""`smoothing smooth`."""

from typing import Any

import click

from smoothing_framework.accuracy.smooth import smooth as smooth_series
from smoothing_framework.accuracy.tolerance import plan_for_tolerance, smooth_to_tolerance
from smoothing_framework.cli import output, reports
from smoothing_framework.cli.formulas import invocation
from smoothing_framework.cli.options import (
    Invocation,
    file_flags,
    forecast_flag,
    model_flags,
    run_flags,
)
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import InputError

_KINDS = "filter", "smoother"


@click.command()
@click.argument("files", metavar="FILE", nargs=1, callback=lambda _, __, name: [name])
@model_flags
@click.option("--filter", metavar="NAME", help="With neither this nor --smoother, both are chosen.")
@click.option("--smoother", metavar="NAME")
@click.option("--particles", type=int, help="The number of particles.  [default: 1000]")
@click.option("--replicates", type=int, help="Two or more give an error bar.")
@click.option("--tolerance", type=float, help="Choose particles and replicates for this RMSE.")
@click.option(
    "--budget", default=600.0, show_default=True, help="The most seconds a tolerance may take."
)
@click.option("--plan", is_flag=True, help="Show what --tolerance would take, and stop.")
@forecast_flag
@file_flags
@run_flags
def smooth(**flags: Any) -> None:
    """Smooth the series in FILE: a table, - for standard input, or sample:nile.

    The estimate is the sum of the smoothed states.

    \b
    Example:
      smoothing smooth prices.csv --column close --transform log-returns \\
        --model stochastic-volatility --set phi=0.98 --set sigma=0.18 --set beta=0.9 \\
        --out volatility.csv --plot volatility.png
    """
    if flags["tolerance"] is None and flags["plan"]:
        raise InputError("--plan needs a --tolerance.")
    if flags["tolerance"] is not None and (flags["particles"], flags["replicates"]) != (None, None):
        raise InputError("--tolerance chooses --particles and --replicates; leave those out.")
    if flags["plan"] and (flags["out"] or flags["plot"] or flags["forecast"]):
        raise InputError("--plan runs nothing that --out, --plot or --forecast could use.")
    call = invocation(flags)
    model, (series,) = call.model(), call.read()
    options = _method(call)
    with call.executor() as executor:
        options |= {"seed": flags["seed"], "executor": executor}
        if flags["plan"]:
            plan = plan_for_tolerance(model, series, tolerance=flags["tolerance"], **options)
            facts = output.facts(plan, "n_particles", "replicates", "seconds", "method")
            return output.say_json(facts) if flags["as_json"] else output.say(repr(plan))
        if flags["tolerance"] is not None:
            result = smooth_to_tolerance(
                model, series, tolerance=flags["tolerance"], budget=flags["budget"], **options
            )
        else:
            sizes = {"n_particles": flags["particles"], "replicates": flags["replicates"]}
            result = smooth_series(
                model, series, **options, **{k: v for k, v in sizes.items() if v is not None}
            )
    ahead = None
    try:
        ahead = reports.forecast(call, result)
    finally:  # a forecast that fails does not take the run with it
        reports.write(call, result, ahead)
        if flags["as_json"]:
            output.say_json(reports.facts(result, ahead))
        else:
            output.say(reports.summary(model.label, result, ahead))


def _method(call: Invocation) -> dict[str, Any]:
    """Settings for a filter or a smoother that is not named are for the one that would run."""
    options = {kind: call.flags[kind] and call.component(kind, call.flags[kind]) for kind in _KINDS}
    for kind in _KINDS:
        if options[kind] is None and call.settings[kind]:
            usual = getattr(Settings(**options), f"chosen_{kind}")
            options[kind] = call.build(kind, type(usual))
    return options
