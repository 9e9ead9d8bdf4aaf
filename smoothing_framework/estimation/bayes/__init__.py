"""The posterior of a model's parameters and states."""
