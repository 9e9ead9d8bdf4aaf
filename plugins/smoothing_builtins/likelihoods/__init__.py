"""The built-in likelihoods."""

from smoothing_builtins.grid.likelihood import GridLikelihood
from smoothing_builtins.guide.likelihood import GuidedLikelihood
from smoothing_builtins.kalman.likelihood import KalmanLikelihood
from smoothing_builtins.likelihoods.particle import ParticleLikelihood

__all__ = ["GridLikelihood", "GuidedLikelihood", "KalmanLikelihood", "ParticleLikelihood"]
