"""Smoothed sums over the joint density: the score by Fisher's identity, and EM's statistics."""
