"""Particle smoothing of additive functionals in state-space models."""

from typing import TYPE_CHECKING

from smoothing_framework import datasets, exact, numerics, plots
from smoothing_framework.accuracy import theory
from smoothing_framework.accuracy.plans import Plan
from smoothing_framework.accuracy.smooth import smooth, smooth_many
from smoothing_framework.accuracy.study import Study, run_study
from smoothing_framework.accuracy.tolerance import plan_for_tolerance, smooth_to_tolerance
from smoothing_framework.compat import modules as _modules
from smoothing_framework.engine.backward import backward_kernel
from smoothing_framework.engine.backward.gaussian import GaussianKernel
from smoothing_framework.engine.backward.kernel import BackwardKernel
from smoothing_framework.engine.backward.terms import expected_term
from smoothing_framework.engine.discovery import hookimpl
from smoothing_framework.engine.registry import available, component, create, register
from smoothing_framework.engine.results import FilterResult, SmoothingResult
from smoothing_framework.engine.runner import run_filter, simulate
from smoothing_framework.errors import (
    CheckpointError,
    ComponentError,
    ConvergenceWarning,
    DataWarning,
    DegeneracyWarning,
    ImpossibleObservationError,
    IncompatibleError,
    InputError,
    LimitError,
    OptionError,
    PluginError,
    PluginWarning,
    SmoothingError,
    StorageWarning,
    UnavailableError,
)
from smoothing_framework.estimation.bayes.posterior import Posterior
from smoothing_framework.estimation.bayes.sample import sample_posterior
from smoothing_framework.estimation.fit import fit
from smoothing_framework.estimation.fit_result import FitResult
from smoothing_framework.estimation.log_likelihood import LogLikelihood, log_likelihood
from smoothing_framework.estimation.profiles.profile import Profile
from smoothing_framework.estimation.score import Score, score
from smoothing_framework.interfaces.covariance import Covariance
from smoothing_framework.interfaces.fields import (
    choice,
    constant,
    count,
    is_parameter,
    named_parts,
    parameter,
)
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.filters.marginals import (
    Marginals,
    VerifiedMarginals,
    WeightedMarginals,
)
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.filters.proposal import Proposal
from smoothing_framework.interfaces.filters.resampler import Resampler
from smoothing_framework.interfaces.filters.solved import Filtering
from smoothing_framework.interfaces.likelihood import Accuracy, Likelihood, LikelihoodMethod
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.gaussian import GaussianTransitionModel
from smoothing_framework.interfaces.models.linear import (
    LinearGaussianModel,
    LinearObservationModel,
    LinearTransitionModel,
)
from smoothing_framework.interfaces.models.linear_system import LinearSystem
from smoothing_framework.interfaces.models.model import ClosedFormEM, Observation, StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.models.panel import Panel
from smoothing_framework.interfaces.models.signal import LinearSignalModel
from smoothing_framework.interfaces.sampler import Sampler, SamplerState, SamplerStep, Target
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.interfaces.smoothers.functionals import (
    AdditiveFunctional,
    add_term,
    weighted_mean,
)
from smoothing_framework.interfaces.smoothers.history import History, index_dtype
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.products import ProductFunctional, Separable
from smoothing_framework.interfaces.smoothers.smoother import (
    BackwardSmoother,
    OnlineSmoother,
    Smoothing,
    Statistics,
)
from smoothing_framework.interfaces.smoothers.solver import OnlineSolver
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.streaming.laws import Forecast, StateLaw
from smoothing_framework.streaming.online_em import OnlineEM
from smoothing_framework.streaming.stream import Stream
from smoothing_framework.support.memory import require as require_memory

__version__ = "0.1.0"

__all__ = [
    "Accuracy",
    "AdditiveFunctional",
    "Array",
    "BackwardKernel",
    "BackwardSmoother",
    "CheckpointError",
    "ClosedFormEM",
    "ComponentError",
    "ConvergenceWarning",
    "Covariance",
    "DataWarning",
    "DegeneracyWarning",
    "FilterResult",
    "Filtering",
    "FitResult",
    "Forecast",
    "ForwardFilter",
    "ForwardPass",
    "GaussianKernel",
    "GaussianTransitionModel",
    "History",
    "ImpossibleObservationError",
    "IncompatibleError",
    "InputError",
    "Likelihood",
    "LikelihoodMethod",
    "LimitError",
    "LinearGaussianModel",
    "LinearObservationModel",
    "LinearSignalModel",
    "LinearSystem",
    "LinearTransitionModel",
    "LogLikelihood",
    "Marginals",
    "Observation",
    "Observations",
    "OnlineEM",
    "OnlineSmoother",
    "OnlineSolver",
    "OptionError",
    "Panel",
    "ParticleSet",
    "Plan",
    "PluginError",
    "PluginWarning",
    "Posterior",
    "Problem",
    "ProductFunctional",
    "Profile",
    "Proposal",
    "Resampler",
    "Sampler",
    "SamplerState",
    "SamplerStep",
    "Score",
    "Separable",
    "Smoothing",
    "SmoothingError",
    "SmoothingResult",
    "StateLaw",
    "StateSpaceModel",
    "Statistics",
    "StorageWarning",
    "Stream",
    "Structure",
    "Study",
    "Target",
    "UnavailableError",
    "VerifiedMarginals",
    "WeightedMarginals",
    "add_term",
    "available",
    "backward_kernel",
    "checked",
    "choice",
    "component",
    "constant",
    "count",
    "create",
    "datasets",
    "exact",
    "expected_term",
    "fit",
    "hookimpl",
    "index_dtype",
    "is_parameter",
    "log_likelihood",
    "named_parts",
    "numerics",
    "parameter",
    "plan_for_tolerance",
    "plots",
    "read_series",
    "register",
    "require_memory",
    "run_filter",
    "run_study",
    "sample_posterior",
    "score",
    "simulate",
    "smooth",
    "smooth_many",
    "smooth_to_tolerance",
    "theory",
    "weighted_mean",
]

if TYPE_CHECKING:  # a `__getattr__` would let a type checker pass any misspelt name
    from smoothing_framework.tables.api import read_series
else:

    def __dir__():
        return sorted({*globals(), *__all__})

    def __getattr__(name):
        if name == "read_series":  # on first use, since pandas is slow to import
            from smoothing_framework.tables.api import read_series

            return read_series
        return _modules.submodule(__name__, name)
