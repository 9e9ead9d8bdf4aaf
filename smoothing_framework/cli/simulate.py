"""`smoothing simulate`."""

from typing import Any

import click

from smoothing_framework.cli import output
from smoothing_framework.cli.formulas import invocation
from smoothing_framework.cli.options import model_flags
from smoothing_framework.engine import runner
from smoothing_framework.engine.summaries.tables import by_coordinate
from smoothing_framework.interfaces.models.traits import Traits


@click.command()
@model_flags
@click.option("--length", default=100, show_default=True, help="The number of observations.")
@click.option(
    "--out", metavar="TABLE", help="Write a .csv, .tsv or .xlsx table, and print nothing."
)
def simulate(**flags: Any) -> None:
    """Draw states and observations from a model, as CSV.

    \b
    Example:
      smoothing simulate --model growth --length 200 --seed 0 --out growth.csv
    """
    import pandas as pd

    model = invocation(flags, ("model",)).model()
    states, observations = runner.simulate(model, flags["length"], flags["seed"])
    names = Traits.of(model, states).names
    table = pd.DataFrame(
        by_coordinate("state", states, names) | by_coordinate("observation", observations)
    ).rename_axis("t")
    if flags["out"]:
        output.write_table(table, flags["out"])
    else:
        click.echo(table.to_csv(lineterminator="\n"), nl=False)
