"""A model's parameters: their names, bounds, free coordinates and priors."""
