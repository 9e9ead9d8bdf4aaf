"""A fit by smoothed scores, for a model with no smooth likelihood or a named smoother."""
