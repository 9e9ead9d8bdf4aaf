"""Laws as columns of a table, and tables as a notebook shows them."""

import html
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.numerics.arrays import Array

_ROWS = 12  # of a notebook's table


def by_coordinate(name: str, values: Array, labels: Sequence[str] = ()) -> dict[str, Array]:
    """Columns for a table: the one, or one for each coordinate."""
    if values.ndim == 1 and not labels:
        return {name: values}
    columns = values.reshape(len(values), -1).T
    usable = len(set(labels)) == len(labels) == len(columns)
    return {f"{name}_{labels[k] if usable else k}": v for k, v in enumerate(columns)}


def law_columns(
    name: str, law: Marginals, quantiles: Sequence[float], labels: Sequence[str]
) -> dict[str, Array]:
    """The mean, the sd and the quantiles of each coordinate."""
    summaries = {"mean": law.mean, "sd": np.sqrt(law.variance)}
    if len(quantiles):
        values = law.quantile(quantiles)
        summaries |= {f"q{100 * q:02g}": values[:, k] for k, q in enumerate(quantiles)}
    each = (by_coordinate(f"{name}_{what}", values, labels) for what, values in summaries.items())
    return {key: column for columns in each for key, column in columns.items()}


def as_html(
    title: str,
    facts: Mapping[str, object],
    header: Sequence[str] = (),
    rows: Iterable[Sequence[object]] = (),
    notes: Iterable[str] = (),
) -> str:
    """A title, facts, the first rows of a table, and notes. All of it is shown as plain text."""

    def line(cells: Sequence[object], tag: str = "td") -> str:
        texts = [html.escape(f"{c:.5g}" if isinstance(c, float) else str(c)) for c in cells]
        rest = "".join(f"<{tag}>{text}</{tag}>" for text in texts[1:])
        return f"<tr><th>{texts[0]}</th>{rest}</tr>"

    rows = list(rows)
    more = [f"And {len(rows) - _ROWS} more rows."] if len(rows) > _ROWS else []
    tables = ["".join(map(line, facts.items()))]
    tables += [line(header, "th") + "".join(map(line, rows[:_ROWS]))] if rows else []
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'  # so that a $ in a name stays one
        f"<b>{html.escape(title)}</b>"
        + "".join(f"<table>{table}</table>" for table in tables if table)
        + "".join(f"<p>{html.escape(note)}</p>" for note in [*more, *notes])
        + "</div>"
    )
