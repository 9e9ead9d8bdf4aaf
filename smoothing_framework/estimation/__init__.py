"""The likelihood, the score, maximum likelihood and posteriors."""
