"""Structural time series models (Harvey, 1989): a sum of components, seen through a family.

    Structural(Level() + Seasonal(12, sigma=0) + Regression(table[["law"]]), Poisson())

Subclass `Component` or `Family` to add your own.
"""

from smoothing_builtins.structural.component import Block, Component, Sum
from smoothing_builtins.structural.components.arma import ARMA
from smoothing_builtins.structural.components.cycle import Cycle
from smoothing_builtins.structural.components.level import Level
from smoothing_builtins.structural.components.regression import Regression
from smoothing_builtins.structural.components.seasonal import Seasonal
from smoothing_builtins.structural.components.trend import Trend
from smoothing_builtins.structural.covariates import Covariates
from smoothing_builtins.structural.families.binomial import Binomial
from smoothing_builtins.structural.families.gamma import Gamma
from smoothing_builtins.structural.families.gaussian import Gaussian
from smoothing_builtins.structural.families.negative_binomial import NegativeBinomial
from smoothing_builtins.structural.families.poisson import Poisson
from smoothing_builtins.structural.families.student import Student
from smoothing_builtins.structural.family import Family
from smoothing_builtins.structural.model import Structural
from smoothing_builtins.structural.part import noise_sd, step_size

__all__ = [
    "ARMA",
    "Binomial",
    "Block",
    "Component",
    "Covariates",
    "Cycle",
    "Family",
    "Gamma",
    "Gaussian",
    "Level",
    "NegativeBinomial",
    "Poisson",
    "Regression",
    "Seasonal",
    "Structural",
    "Student",
    "Sum",
    "Trend",
    "noise_sd",
    "step_size",
]
