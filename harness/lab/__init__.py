"""The emulated network, in namespaces of its own."""

from .handle import open_idle_lab, open_lab

__all__ = ["open_idle_lab", "open_lab"]
