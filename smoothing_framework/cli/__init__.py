"""The `smoothing` command."""

import os
import sys
import traceback
from typing import Any

import click

from smoothing_framework import __version__
from smoothing_framework.cli.fit import fit
from smoothing_framework.cli.output import reporting, say
from smoothing_framework.cli.plugins import plugins
from smoothing_framework.cli.sample import sample
from smoothing_framework.cli.simulate import simulate
from smoothing_framework.cli.smooth import smooth
from smoothing_framework.cli.study import study
from smoothing_framework.cli.workers import exit_on_signals
from smoothing_framework.errors import SmoothingError
from smoothing_framework.interfaces.models.order import warning_once


class _Commands(click.Group):
    """Shows each error and warning as a line. SMOOTHING_TRACEBACK=1 shows where an error arose."""

    def invoke(self, ctx: click.Context) -> Any:
        # The reader says what is wrong with a file's times.
        with reporting(), exit_on_signals(), warning_once(quiet=True):
            try:
                return super().invoke(ctx)
            except (click.exceptions.Exit, BrokenPipeError):  # click ends quietly on a closed pipe
                raise
            except KeyboardInterrupt:
                sys.exit(130)
            except Exception as error:
                if os.environ.get("SMOOTHING_TRACEBACK"):
                    raise
                say(f"Error: {' '.join(_explain(error).split())}", err=True)
                sys.exit(2 if isinstance(error, click.UsageError) else 1)


def _explain(error: Exception) -> str:
    if isinstance(error, click.ClickException):
        return f"{error.format_message()} See --help."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    if isinstance(error, SmoothingError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        frame
        for frame in frames
        if "site-packages" not in frame.filename and "smoothing_framework" not in frame.filename
    ]
    place = (own or frames)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"


@click.group(cls=_Commands, commands=[smooth, fit, sample, simulate, study, plugins])
@click.version_option(__version__)
def main() -> None:
    """Particle smoothing for state-space models.

    \b
    Example:
      smoothing fit sample:nile --model local-level
    """
