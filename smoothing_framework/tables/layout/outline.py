"""A grid's table in outline, for programs that lay out a file themselves."""

from typing import NamedTuple

import pandas as pd

from smoothing_framework.tables.grid import File, Grid
from smoothing_framework.tables.layout import names
from smoothing_framework.tables.layout.body import Body
from smoothing_framework.tables.layout.roles import find_timing
from smoothing_framework.tables.layout.rows import find_body


class Table(NamedTuple):
    """`kinds` is "number", "date" or "text" for each column."""

    names: list[str]
    kinds: list[str]
    body: pd.DataFrame
    n_notes: int
    """How many lines below the data were left out."""


def find_table(grid: Grid) -> Table:
    """Titles above the header and notes below the data are left out."""
    body, n_notes = find_body(File(grid, grid.cells.index.to_numpy(), []))
    named = body.names if any(body.names) else [body.name(k) for k in range(len(body.names))]
    kinds = [kind.replace("empty", "text") for kind in body.kinds]
    return Table(named, kinds, body.sample, n_notes)


def time_columns(table: Table) -> list[int]:
    """The columns that date or count the rows, the most telling first."""
    rows = table.body.index.to_numpy()
    body = Body(
        file=File(Grid(table.body, None, []), rows, []),
        names=table.names,
        aliases=[[] for _ in table.names],
        rows=rows,
        sample=table.body,
        kinds=table.kinds,
    )
    timing = find_timing(body)
    return [k for k in [*timing.parts.values(), *timing.spare] if table.kinds[k] != "text"]


def is_year(name: str) -> bool:
    """Whether a column of this name holds years."""
    return names.role(name) == "year"
