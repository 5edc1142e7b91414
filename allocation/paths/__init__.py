"""Path selection: the plain search and its compiled twin."""

from .selection import Route, select_paths

__all__ = ["Route", "select_paths"]
