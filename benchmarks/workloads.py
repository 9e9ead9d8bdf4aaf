"""The models that every library is timed on. This module needs only NumPy."""

from typing import Any

import numpy as np

AR1 = {"phi": 0.9, "sigma_u": 0.6, "sigma_v": 1.0}
VOLATILITY = {"phi": 0.3, "sigma": 0.5, "beta": 1.0}
POOR_VOLATILITY = {"phi": 0.5, "sigma": 0.5, "beta": 2.0}  # where its fits start
TRACKER: dict[str, Any] = {  # constant velocity in the plane, with the position observed
    "transition_matrix": np.kron([[1.0, 1.0], [0.0, 1.0]], np.eye(2)),
    "transition_noise": 0.25 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1.0]], np.eye(2)),
    "observation_matrix": np.eye(2, 4),
    "observation_noise": 4.0 * np.eye(2),
    "initial_mean": np.zeros(4),
    "initial_cov": np.eye(4),
}
PARAMETERS: dict[str, dict[str, Any]] = {"ar1": AR1, "volatility": VOLATILITY, "tracker": TRACKER}
ESS_THRESHOLD = 0.5  # with systematic resampling: the default here and in `particles`
