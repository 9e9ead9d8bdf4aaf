"""`smoothing study`."""

from typing import Any

import click

from smoothing_framework import plots
from smoothing_framework.accuracy.study import run_study
from smoothing_framework.cli import output
from smoothing_framework.cli.config import shared_options
from smoothing_framework.cli.formulas import invocation
from smoothing_framework.cli.options import file_flags, model_flags, run_flags
from smoothing_framework.cli.settings import find_class
from smoothing_framework.engine import registry


def _counts(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[int]:
    try:
        return [int(part) for text in texts for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("it takes whole numbers with commas between.") from None


@click.command()
@click.argument("files", metavar="FILE", nargs=1, callback=lambda _, __, name: [name])
@model_flags
@click.option("--filter", default="bootstrap", show_default=True, metavar="NAME")
@click.option(
    "--smoother", multiple=True, default=["ffbsi", "path-space"], show_default=True, metavar="NAME"
)
@click.option(
    "--horizons",
    multiple=True,
    callback=_counts,
    metavar="T,...",
    help="By default a quarter, half and all of the data.",
)
@click.option(
    "--particles",
    multiple=True,
    callback=_counts,
    default=["300,1000"],
    show_default=True,
    metavar="N,...",
)
@click.option("--replicates", default=50, show_default=True)
@click.option(
    "--resume", metavar="JSON", help="Keep finished cells in this file, and go on from them."
)
@file_flags
@run_flags
def study(**flags: Any) -> None:
    """Measure how the sum of smoothed states varies with T and N, for your model and data.

    A smoother.KEY setting goes to each smoother that has that option.

    \b
    Example:
      smoothing study growth.csv --column observation --model growth \\
        --horizons 50,100,199 --particles 300,1000 --resume study.json --plot law.png
    """
    call = invocation(flags)
    model, (series,) = call.model(), call.read()
    classes = {name: find_class("smoother", name) for name in flags["smoother"]}
    each = shared_options("smoother", call.settings["smoother"], classes)
    smoothers = {name: registry.build(cls, each[name]) for name, cls in classes.items()}
    with call.executor() as executor:
        found = run_study(
            model,
            series,
            horizons=flags["horizons"] or [(len(series) - 1) // k for k in (4, 2, 1)],
            n_particles=flags["particles"],
            smoothers=smoothers,
            filter=call.component("filter", flags["filter"]),
            replicates=flags["replicates"],
            seed=flags["seed"],
            executor=executor,
            path=flags["resume"],
        )
    table = found.to_frame()
    if flags["out"]:
        output.write_table(table.set_index("smoother"), flags["out"])
    call.plot(f"{model.label}: error and T / N", plots.error_law, found)
    if flags["as_json"]:
        n_missing = int(series.isna().to_numpy().reshape(len(series), -1).all(axis=1).sum())
        counts = {"n_observations": len(series), "n_missing": n_missing}
        output.say_json(counts | {"cells": table.to_dict("records")})
    else:
        output.say(table.to_string(index=False, float_format=lambda x: f"{x:.5g}"))
