"""Which links are down, by the state of their ports."""

from ...enforcement.rollout import End, link_ends
from .port_state import Ends, LinkWatch, link_name

__all__ = ["End", "Ends", "LinkWatch", "link_ends", "link_name"]
