"""Stored files: one container, and one way to tell what a file was made for."""
