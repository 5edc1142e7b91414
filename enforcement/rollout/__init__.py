"""The way from what the switches hold to a target. `order` says how the parts fit together."""

from .caches import CACHE_S
from .order import SETTLE_S, Rollout
from .policy import End, link_ends
from .progress import SwitchProgress
from .states import Compliance, Contact

__all__ = ["CACHE_S", "SETTLE_S", "Compliance", "Contact", "End", "Rollout", "SwitchProgress", "link_ends"]
