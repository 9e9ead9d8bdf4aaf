"""The Kalman filter, for models that are linear and Gaussian throughout."""
