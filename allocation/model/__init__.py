"""The network as frozen records, its policies, and how one is built and checked."""

from .network import Network
from .ports import Hop, Interface, Outlet, outlets
from .records import DEFAULT_DSCP, Contract, Host, Link, PathOptions, PinnedRoute, Service, Switch

__all__ = [
    "DEFAULT_DSCP",
    "Contract",
    "Hop",
    "Host",
    "Interface",
    "Link",
    "Network",
    "Outlet",
    "PathOptions",
    "PinnedRoute",
    "Service",
    "Switch",
    "outlets",
]
