"""A model, a proposal, a smoother and a likelihood, written with public names alone."""

import smoothing_framework as sf
from smoothing_example.likelihood import AssumedDensity
from smoothing_example.model import IrregularCounts
from smoothing_example.proposal import CountTangent
from smoothing_example.two_filter import TwoFilter

__all__ = ["AssumedDensity", "CountTangent", "IrregularCounts", "TwoFilter"]


@sf.hookimpl
def smoothing_components() -> list[type]:
    return [IrregularCounts, CountTangent, TwoFilter, AssumedDensity]
