"""Pictures of results, readable in grey. Each takes `ax=` and returns it. They need matplotlib."""

from smoothing_framework.plots.axes import plain, require_matplotlib
from smoothing_framework.plots.checks import residuals
from smoothing_framework.plots.decomposition import components
from smoothing_framework.plots.draws import chains, pairs
from smoothing_framework.plots.fits import trace
from smoothing_framework.plots.particles import ancestry, ess
from smoothing_framework.plots.profiles import profile
from smoothing_framework.plots.states import band, filtered_and_smoothed, forecast
from smoothing_framework.plots.studies import error_law
from smoothing_framework.plots.tracks import track

__all__ = [
    "ancestry",
    "band",
    "chains",
    "components",
    "error_law",
    "ess",
    "filtered_and_smoothed",
    "forecast",
    "pairs",
    "plain",
    "profile",
    "require_matplotlib",
    "residuals",
    "trace",
    "track",
]
