"""Policies fitted to the paths in use, or to demands."""

from .certificates import Bound
from .improve import DemandScale, FitResult, Unmet, fit

__all__ = ["Bound", "DemandScale", "FitResult", "Unmet", "fit"]
