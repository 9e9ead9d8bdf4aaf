"""The data, and the components that they are a sum of."""

from smoothing_framework.engine.results import FilterResult
from smoothing_framework.engine.summaries.fitted import loadings_of
from smoothing_framework.engine.summaries.forecast import Forecast
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.plots import panels
from smoothing_framework.plots.axes import DARK, LIGHT, MID, Axes, column, legend, plain
from smoothing_framework.plots.bands import PALE, Band, Style, as_level, draw_data, mark_end
from smoothing_framework.plots.states import best_laws, times_ahead


def components(
    result: FilterResult,
    forecast: int | Forecast | None = None,
    *,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The data with the fitted values, and under them each component's part of the signal.

    `forecast` is a number of steps, or a forecast that you have made of this result. With no
    smoother, the components are the filtered ones. The panels share the room of `ax`, the first.
    """
    ends, (name, states), model = as_level(level), best_laws(result), result._outset.problem.model
    loadings = loadings_of(model, range(result.n_observations))
    ahead = forecast if isinstance(forecast, Forecast | None) else result.forecast(forecast)
    share, samples = f"{100 * level:g}%", model.provides("sample_observation")
    past: Style = "-", DARK, LIGHT, (f"{name} mean", f"{share} band")
    future: Style = "--", MID, PALE, ("forecast", f"{share} of the forecast")

    fitted: Marginals | None = None
    if result.has("smoothed"):
        laws = result.components
        fitted = result.fitted if samples else None
    else:
        laws = {key: states.combined(z) for key, z in loadings.items()}
        if Structure.of(model).observation.affine:  # and so the signal is on the data's scale
            fitted = states.combined(sum(loadings.values()))  # type: ignore[arg-type]
    rows = [(panels.data_label(result, 0), fitted), *((plain(k), law) for k, law in laws.items())]
    later = [ahead.observations if samples else None, *ahead.components.values()] if ahead else []

    axes, times = panels.stacked(result, ax, len(rows))
    draw_data(axes[0], times, column(result.observations.values, 0))
    for k, (one, (label, law)) in enumerate(zip(axes, rows, strict=True)):
        if law:
            Band(law, ends, width=1).draw(one, times, 0, None, past)
        if ahead:
            mark_end(one, times)
            if new := later[k]:
                Band(new, ends, width=1).draw(one, times_ahead(ahead, times), 0, None, future)
        one.set_ylabel(label)
    legend(axes)
    axes[0].figure.align_ylabels(axes)
    return axes[0]
