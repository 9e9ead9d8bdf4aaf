"""The additive functionals of estimation: the score by Fisher's identity, and EM's statistics."""
