"""Policies fitted to the paths in use, or to demands."""

from .improve import FitResult, Unmet, fit

__all__ = ["FitResult", "Unmet", "fit"]
