"""Quadrature for a scalar or a finite state, with its `filter`, `smoother` and `likelihood`.

`planning` decides where the nodes go, and `passes` runs the recursions on them.
"""
