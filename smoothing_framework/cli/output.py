"""The terminal and the files that a command writes. The user's text stays text in both."""

import contextlib
import io
import json
import os
import stat
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import click
import numpy as np

from smoothing_framework import plots
from smoothing_framework.errors import InputError, StorageWarning
from smoothing_framework.support.files import atomic_write, destination, not_written

if TYPE_CHECKING:
    import pandas as pd

NOT_CONVERGED = 3
"""An exit status."""
_SUFFIXES = {
    "--out": (".csv", ".tsv", ".txt", ".xlsx", ""),
    "--plot": (".png", ".svg"),
    "--resume": None,
    "--checkpoint": None,
    "--save": (".toml",),
}


def say(text: str, *, err: bool = False) -> None:
    """Print, with control characters spelt out so that they cannot drive the terminal."""
    click.echo(
        "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text), err=err
    )


def say_json(value: Any) -> None:
    """Print one object of strict JSON; a number that is not finite becomes null."""
    loose = json.dumps(value, default=lambda array: array.tolist())
    click.echo(json.dumps(json.loads(loose, parse_constant=lambda _: None)))


def facts(result: Any, *names: str) -> dict[str, Any]:
    """These attributes of a result, for `say_json`."""
    return {name: getattr(result, name) for name in names}


def check_destinations(destinations: dict[str, str | None], inputs: Iterable[str]) -> None:
    """Before any work: each flag's file can be written, and is no input and no other output."""
    taken = {_identity(path): "an input" for path in inputs}
    for flag, path in destinations.items():
        if path is None:
            continue
        target, suffixes = Path(path), _SUFFIXES[flag]
        if _identity(path) in taken:
            raise InputError(
                f"{flag} {path} would overwrite {taken[_identity(path)]}; choose another name."
            )
        if suffixes and target.suffix.lower() not in suffixes:
            raise InputError(
                f"{flag} takes a name that ends in {', '.join(filter(None, suffixes))}; got {path}."
            )
        end = destination(path)
        if path == "-" or target.is_dir() or not (isinstance(end, int) or end.parent.is_dir()):
            raise InputError(f"{flag} needs a file in a folder that exists; got {path}.")
        if flag == "--plot":
            plots.require_matplotlib()
        taken[_identity(path)] = f"the file of {flag}"


def _identity(path: str) -> object:
    """The same for two names of one file, links and redirected input included. No terminal is."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
    except (OSError, ValueError):
        return os.path.realpath(path)
    return object() if stat.S_ISCHR(status.st_mode) else (status.st_dev, status.st_ino)


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Show each warning as a line. A file that could not be written is an error, but only once the
    command has printed its results and written its other files."""
    unwritten: dict[str, None] = {}

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is not StorageWarning:
            say(f"Warning: {message}", err=True)
        elif str(message) not in unwritten:
            unwritten[str(message)] = None
            say(f"Error: {message}", err=True)

    with warnings.catch_warnings(action="always", category=StorageWarning):
        warnings.showwarning = show
        try:
            yield
        except SystemExit as end:
            if not (unwritten and end.code == NOT_CONVERGED):
                raise
    if unwritten:
        sys.exit(1)


@contextlib.contextmanager
def _new_file(path: str) -> Iterator[BinaryIO]:
    """It is made in memory, since openpyxl and Matplotlib do not tidy up after a failed write."""
    try:
        with atomic_write(path) as file:
            yield (buffer := io.BytesIO())
            file.write(buffer.getbuffer())
    except BrokenPipeError:
        raise
    except OSError as error:
        warnings.warn(not_written(error), StorageWarning, stacklevel=1)


def write_table(table: "pd.DataFrame", path: str) -> None:
    """As CSV, TSV or a workbook, by the name's ending."""
    table = table.rename(columns=_no_formula).rename_axis(index=_no_formula(table.index.name))
    suffix = Path(path).suffix.lower()
    with _new_file(path) as file:
        if suffix == ".xlsx":
            table.to_excel(file, engine="openpyxl")
        else:
            table.to_csv(file, sep="\t" if suffix == ".tsv" else ",")


def _no_formula(name: object) -> str:
    """A spreadsheet takes a leading apostrophe to mean text."""
    text = "".join(c if c.isprintable() else " " for c in str(name)).strip()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def write_settings(settings: dict[str, Any], path: str) -> None:
    """As TOML, which `--config` reads. It has no way to say None, so those are left out."""
    import tomli_w

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items() if item is not None}
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

    with _new_file(path) as file:
        file.write(tomli_w.dumps(plain(settings)).encode())


def write_plot(draw: Callable[..., object], title: str, path: str) -> None:
    """`draw(ax=...)`, as PNG or SVG."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.5), layout="constrained")
    figure.suptitle(plots.plain(title))
    draw(ax=figure.subplots())
    figure.set_figheight(max(4.5, 1.5 + 1.7 * len(figure.axes)))
    with _new_file(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110)


def with_held(text: str, held: dict[str, Any]) -> str:
    """A summary, with a line for the numbers that were not estimated."""
    numbers = {name: v for name, v in held.items() if isinstance(v, float) or type(v) is int}
    scalars = ", ".join(
        f"{name}={v if type(v) is int else format(v, '.6g')}" for name, v in numbers.items()
    )
    return f"{text}\nheld fixed: {scalars}" if scalars else text
