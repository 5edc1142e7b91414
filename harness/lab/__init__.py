"""The emulated network, in namespaces of its own."""

from .handle import Lab
from .opening import open_idle_lab, open_lab

__all__ = ["Lab", "open_idle_lab", "open_lab"]
