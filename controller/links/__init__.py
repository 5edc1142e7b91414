"""What the controller knows about links: the state of their ports, and where their cables lead."""

from ...enforcement.rollout import End, link_ends
from .port_state import Ends, LinkWatch, link_name

__all__ = ["End", "Ends", "LinkWatch", "link_ends", "link_name"]
