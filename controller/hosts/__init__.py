"""What the controller knows about hosts: the MAC address that each really uses."""

from .macs import MacWatch

__all__ = ["MacWatch"]
