"""Thin adapters that keep released names working. Nothing new should use them."""
