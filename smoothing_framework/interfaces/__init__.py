"""The abstract classes that plugins implement, and the values that they exchange."""

from smoothing_framework.interfaces.component import Component
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.filters.proposal import Proposal
from smoothing_framework.interfaces.filters.resampler import Resampler
from smoothing_framework.interfaces.likelihood import LikelihoodMethod
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.sampler import Sampler
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother

KINDS: dict[str, type[Component]] = {
    "model": StateSpaceModel,
    "proposal": Proposal,
    "filter": ForwardFilter,
    "resampler": Resampler,
    "smoother": BackwardSmoother,
    "likelihood": LikelihoodMethod,
    "sampler": Sampler,
}
