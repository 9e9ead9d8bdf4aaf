"""The guide: a Gaussian approximation of the whole posterior, fitted to a black-box model.

Its `filter` and its `likelihood` draw from it, and its `smoother` follows it. docs/guided.md has
the method. Here a state is always a vector, and particles are (n, d).
"""
