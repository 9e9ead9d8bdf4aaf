"""Kernels for quadrature on a line."""
