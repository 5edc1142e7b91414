"""The ordered way from what the switches hold to a target."""

from .caches import CACHE_S
from .order import SETTLE_S, Rollout
from .progress import SwitchProgress

__all__ = ["CACHE_S", "SETTLE_S", "Rollout", "SwitchProgress"]
