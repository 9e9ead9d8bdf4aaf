"""The built-in likelihoods."""

from smoothing_builtins.kalman.likelihood import KalmanLikelihood
from smoothing_builtins.likelihoods.particle import ParticleLikelihood
from smoothing_builtins.likelihoods.whole_series import GridLikelihood, GuidedLikelihood

__all__ = ["GridLikelihood", "GuidedLikelihood", "KalmanLikelihood", "ParticleLikelihood"]
