"""Tables for a model that is a sum of components."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from smoothing_framework.engine.results import SmoothingResult
from smoothing_framework.engine.summaries.fitted import loadings_of
from smoothing_framework.engine.summaries.tables import law_columns
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.plots.panels import main_coordinates

if TYPE_CHECKING:
    import pandas as pd


def applies(result: SmoothingResult) -> bool:
    """Whether the result has `.components`."""
    return result.has("smoothed") and result._outset.problem.model.provides("component_loadings")


def columns(laws: Mapping[str, Marginals], quantiles: Sequence[float]) -> dict[str, Array]:
    """Such as component_mean_trend."""
    each = (law_columns("component", law, quantiles, [name]) for name, law in laws.items())
    return {key: values for some in each for key, values in some.items()}


def without_minor_states(table: "pd.DataFrame", result: SmoothingResult) -> "pd.DataFrame":
    """A weekly seasonal's lags alone would take 500 columns."""
    main = main_coordinates(result)
    minor = {name for k, name in enumerate(result.state_names) if k not in main}
    parts = (str(name).split("_", 2) for name in table.columns)
    keep = [not (p[0] in ("filtered", "smoothed", "state") and p[-1] in minor) for p in parts]
    return table.loc[:, keep]


def overview(result: SmoothingResult) -> "pd.DataFrame":
    """The data, and the mean of each component."""
    import pandas as pd

    data = result.to_frame(()).iloc[:, :1]
    means = pd.DataFrame({name: law.mean for name, law in result.components.items()}, data.index)
    return pd.concat([data, means], axis=1)


def coefficients(result: SmoothingResult) -> "pd.DataFrame":
    """The states whose loadings change with time, as those of a regression do, at the last time."""
    import pandas as pd

    loadings = loadings_of(result._outset.problem.model, range(result.n_observations))
    used = (np.nan_to_num(z).any(axis=0) for z in loadings.values() if len(z) > 1)
    chosen = [int(k) for some in used for k in np.flatnonzero(some)]
    names = [result.state_names[k] if result.state_names else str(k) for k in chosen]
    labels = ["mean", "sd", "lower", "upper"]
    if not chosen:
        return pd.DataFrame(columns=labels)
    law = result.smoothed
    rows = law.mean[-1], np.sqrt(law.variance[-1]), *law.quantile([0.025, 0.975])[-1]
    return pd.DataFrame(np.reshape(rows, (4, -1)).T[chosen], names, labels)
