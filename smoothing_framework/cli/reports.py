"""What the commands print, tabulate and draw of a smoothed series."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smoothing_framework import plots
from smoothing_framework.cli import decomposition, output
from smoothing_framework.cli.options import Invocation
from smoothing_framework.engine.results import SmoothingResult
from smoothing_framework.engine.summaries.forecast import Forecast
from smoothing_framework.errors import SmoothingError
from smoothing_framework.plots.panels import has_exact_filter
from smoothing_framework.support import faults

if TYPE_CHECKING:
    import pandas as pd

_QUANTILES = 0.05, 0.5, 0.95
_FORECAST_ROWS = 60  # so that a year of weeks is printed whole


def forecast(call: Invocation, result: SmoothingResult) -> Forecast | None:
    """What --forecast asks for; on the file's own times, if it goes on for so long."""
    if not (steps := call.flags["forecast"]):
        return None
    ahead = result.forecast(steps)
    if len(call.future()) >= steps:
        ahead.index = call.future()[:steps]
    return ahead


def write(call: Invocation, result: SmoothingResult, ahead: Forecast | None) -> None:
    """The files of --out and --plot."""
    if call.flags["out"]:
        output.write_table(table(result, ahead), call.flags["out"])
    picture = (plots.forecast, result, ahead) if ahead else (plots.band, result)
    if decomposition.applies(result):
        picture = plots.components, result, ahead  # type: ignore[assignment]
    label = result._outset.problem.model.label
    call.plot(f"{Path(call.flags['files'][0]).name}: {label}", *picture)


def table(result: SmoothingResult, ahead: Forecast | None) -> "pd.DataFrame":
    """A row for each time. Past the data, the forecast stands for every law."""
    import pandas as pd

    try:
        found = result.to_frame(fitted=True)
    except Exception as error:  # the model's sampler is first used here; the run is worth keeping
        if faults.is_bug(error, model=result._outset.problem.model):
            raise
        found = result.to_frame()
        why = error if isinstance(error, SmoothingError) else repr(error)
        output.say(f"The table has no fitted values or residuals: {why}", err=True)
    if decomposition.applies(result):
        found = decomposition.without_minor_states(found, result)
        parts = pd.DataFrame(decomposition.columns(result.components, _QUANTILES), found.index)
        fitted = found.columns.str.match("fitted_|residual") | (np.arange(found.shape[1]) == 0)
        found = pd.concat([found.loc[:, fitted], parts, found.loc[:, ~fitted]], axis=1)
    if ahead is None:
        return found
    laws = {
        "state": ["filtered", "smoothed"][: 1 + result.has("smoothed")],
        "observation": ["fitted"],
        "component": ["component"],
    }
    later = {
        f"{law}_{str(name).partition('_')[2]}": values
        for name, values in _future(result, ahead).items()
        for law in laws[str(name).partition("_")[0]]
    }
    labels = ahead.index
    if isinstance(labels, pd.RangeIndex) and labels.name == "step":  # they must not pass for times
        labels = pd.Index([f"step {k}" for k in labels])
    return pd.concat([found, pd.DataFrame(later, labels.rename(found.index.name))])


def _future(result: SmoothingResult, ahead: Forecast) -> "pd.DataFrame":
    found = ahead.to_frame(_QUANTILES)
    if not decomposition.applies(result):
        return found
    parts = decomposition.columns(ahead.components, _QUANTILES)
    return decomposition.without_minor_states(found, result).assign(**parts)


def facts(result: SmoothingResult, ahead: Forecast | None) -> dict[str, Any]:
    """For --json."""
    names = ["n_observations", "n_missing", "n_particles", "n_replicates", "log_likelihood"]
    names += ["estimate", "method", "reliable"]
    if result.n_replicates > 1:
        names += ["standard_error", "bias", "log_likelihood_standard_error"]
    if result.lags is not None:
        names += ["lag_bias"]
    found = output.facts(result, *names)
    if result.n_replicates > 1:
        found["interval"] = result.interval()
    if result.state_names:
        found["state_names"] = result.state_names
    return found | further_facts(result, ahead)


def further_facts(result: SmoothingResult, ahead: Forecast | None) -> dict[str, Any]:
    """The coefficients and the forecast, if there are any."""
    found: dict[str, Any] = {}
    if decomposition.applies(result):
        found["coefficients"] = decomposition.coefficients(result).to_dict("index")
    if ahead:
        times = ahead.index if ahead.index.dtype.kind in "iuf" else ahead.index.astype(str)
        found["forecast"] = {"times": times.tolist(), **_future(result, ahead).to_dict("list")}
    return found


def summary(model: str, result: SmoothingResult, ahead: Forecast | None) -> str:
    """For a terminal."""

    def show(value: Any, digits: int = 7) -> str:
        return ", ".join(f"{x:.{digits}g}" for x in np.ravel(value))

    likelihood, estimate, runs = f"{result.log_likelihood:.2f}", show(result.estimate), ""
    # Any smoother but an exact filter's own goes on from particles that the filter draws.
    exact = has_exact_filter(result) and result.smoother.default_filter is not None
    if error_bar := result.n_replicates > 1 and not exact:
        runs, (lower, upper) = f", {result.n_replicates} replicates", result.interval()
        likelihood += f" (standard error {result.log_likelihood_standard_error:.2g})"
        estimate += (
            f" (standard error {show(result.standard_error, 2)}; bias {show(result.bias, 2)})"
            f"\n95% interval            {show(lower)} to {show(upper)}"
            "\n                        This is the Monte Carlo error of the sum's mean, and not a"
            "\n                        range for the sum itself. More particles narrow it."
        )
    if result.lags is not None:
        lag, bias = np.median(result.lags), show(result.lag_bias, 2)
        estimate += f"\nmedian lag              {lag:.0f} (the sum's bias from it: {bias})"
    parts = decomposition.applies(result)
    first = decomposition.overview(result) if parts else result.to_frame(quantiles=())
    tables = "\n\n".join([_text(first), *further_tables(result, ahead)])
    size = ", exactly" if exact else f" with {result.n_particles} particles"
    total = f"sum of smoothed states  {estimate}\n" * (error_bar or not parts)
    return (
        f"{model}, smoothed by {result.smoother.label}{size}{runs}\n"
        f"method                  {result.method}\n"
        f"reliable                {'yes' if result.reliable else 'no: see the warning'}\n"
        f"log-likelihood          {likelihood}\n{total}\n{tables}"
    )


def further_tables(result: SmoothingResult, ahead: Forecast | None) -> list[str]:
    """The coefficients and the forecast, if there are any, each under its title."""
    found, parts = [], decomposition.applies(result)
    if parts and len(rows := decomposition.coefficients(result)):
        rows = rows.set_axis(["mean", "sd", "95% from", "to"], axis=1)
        found.append(f"Coefficients, at the last observation\n{_text(rows, None)}")
    if ahead:
        future = ahead.to_frame((0.05, 0.95))
        if parts and len((data := future.filter(regex="^observation_")).columns) == 4:
            future = data.set_axis(["mean", "sd", "90% from", "to"], axis=1)
        found.append(f"Forecast\n{_text(future, _FORECAST_ROWS)}")
    return found


def _text(frame: "pd.DataFrame", rows: int | None = 10) -> str:
    return frame.to_string(max_rows=rows, max_cols=9, float_format=lambda x: f"{x:.5g}")
