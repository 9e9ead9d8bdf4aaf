"""Quadrature for a scalar or a finite state, behind the grid filter and its smoother.

`layout` decides where the nodes go, and `passes` runs the recursions on them.
"""
