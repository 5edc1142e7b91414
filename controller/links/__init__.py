"""What the controller knows about links: the state of their ports, and where their cables lead."""

from .port_state import End, LinkWatch, link_ends, link_name

__all__ = ["End", "LinkWatch", "link_ends", "link_name"]
