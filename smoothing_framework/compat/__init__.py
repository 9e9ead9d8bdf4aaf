"""Thin adapters that keep released names working. Nothing new should use them."""

from smoothing_framework.compat import kernels as kernels
