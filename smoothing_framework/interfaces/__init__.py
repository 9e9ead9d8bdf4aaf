"""The abstract classes that plugins implement, and the values that they exchange."""

from typing import TYPE_CHECKING

from smoothing_framework import moved
from smoothing_framework.interfaces.component import Component
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.filters.proposal import Proposal
from smoothing_framework.interfaces.filters.resampler import Resampler
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.sampler import Sampler
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother

KINDS: dict[str, type[Component]] = {
    "model": StateSpaceModel,
    "proposal": Proposal,
    "filter": ForwardFilter,
    "resampler": Resampler,
    "smoother": BackwardSmoother,
    "sampler": Sampler,
}

if not TYPE_CHECKING:  # which would let a type checker pass any misspelt name

    def __getattr__(name):
        return moved.submodule(__name__, name)
