"""The Kalman filter, with its `filter`, `smoother` and `likelihood`. docs/kalman.md has the method.

The start is X_0 = mean + A delta + N(0, P), where delta holds whatever is vague or diffuse. The
filter runs as if delta were zero, and the columns of A go through the same gains (de Jong, 1991).
Their innovations are then the regressors of a least-squares problem for delta. So no huge variance
is ever subtracted from another. Here a state is always a vector.
"""
