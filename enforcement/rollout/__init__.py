"""The ordered way from what the switches hold to a target."""

from .order import SETTLE_S, Rollout, SwitchProgress

__all__ = ["SETTLE_S", "Rollout", "SwitchProgress"]
