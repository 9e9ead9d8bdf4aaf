"""The score, EM and maximum likelihood."""

from typing import TYPE_CHECKING

from smoothing_framework import moved

if not TYPE_CHECKING:  # which would let a type checker pass any misspelt name

    def __getattr__(name):
        return moved.submodule(__name__, name)
