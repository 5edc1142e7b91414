"""The evaluation of the GMA paper: cover, and the sweep over random graphs."""

from .metric import ALPHA_BPS, cover
from .results import Cover

__all__ = ["ALPHA_BPS", "Cover", "cover"]
