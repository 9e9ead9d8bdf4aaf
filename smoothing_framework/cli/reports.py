"""What `smoothing smooth` prints and tabulates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from smoothing_framework.cli import output
from smoothing_framework.engine.results import SmoothingResult
from smoothing_framework.engine.summaries.forecast import Forecast
from smoothing_framework.errors import SmoothingError

if TYPE_CHECKING:
    import pandas as pd


def table(result: SmoothingResult, ahead: Forecast | None) -> "pd.DataFrame":
    """A row for each time. Past the data, the forecast stands for every law."""
    import pandas as pd

    try:
        found = result.to_frame(fitted=True)
    except Exception as error:  # the model's sampler is first used here; the run is worth keeping
        found = result.to_frame()
        why = error if isinstance(error, SmoothingError) else repr(error)
        output.say(f"The table has no fitted values or residuals: {why}", err=True)
    if ahead is None:
        return found
    laws = {
        "state": ["filtered", "smoothed"][: 1 + result.has("smoothed")],
        "observation": ["fitted"],
    }
    later = {
        f"{law}_{str(name).partition('_')[2]}": values
        for name, values in ahead.to_frame().items()
        for law in laws[str(name).partition("_")[0]]
    }
    return pd.concat([found, pd.DataFrame(later, ahead.index.rename(found.index.name))])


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
    if ahead:
        times = ahead.index if ahead.index.dtype.kind in "iuf" else ahead.index.astype(str)
        found["forecast"] = {"times": times.tolist(), **ahead.to_frame().to_dict("list")}
    return found


def summary(model: str, result: SmoothingResult, ahead: Forecast | None) -> str:
    """For a terminal."""

    def show(value: Any, digits: int = 7) -> str:
        return ", ".join(f"{x:.{digits}g}" for x in np.ravel(value))

    likelihood, estimate, runs = f"{result.log_likelihood:.2f}", show(result.estimate), ""
    if result.n_replicates > 1:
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
    tables = _text(result.to_frame(quantiles=()))
    if ahead:
        future = ahead.to_frame((0.05, 0.95))
        tables += f"\n\nForecast\n{_text(future)}"
    return (
        f"{model}, smoothed by {result.smoother.label} with {result.n_particles} particles{runs}\n"
        f"method                  {result.method}\n"
        f"reliable                {'yes' if result.reliable else 'no: see the warning'}\n"
        f"log-likelihood          {likelihood}\nsum of smoothed states  {estimate}\n\n{tables}"
    )


def _text(frame: "pd.DataFrame") -> str:
    return frame.to_string(max_rows=10, max_cols=9, float_format=lambda x: f"{x:.5g}")
