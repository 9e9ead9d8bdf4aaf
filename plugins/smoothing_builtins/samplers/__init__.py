"""Samplers of the parameters' posterior."""

from smoothing_builtins.samplers.gibbs import ParticleGibbs
from smoothing_builtins.samplers.pmmh import PMMH
from smoothing_builtins.samplers.smc2 import SMC2

__all__ = ["PMMH", "SMC2", "ParticleGibbs"]
