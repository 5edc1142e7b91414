"""The network as frozen records, its policies, and how one is built and checked."""

from .network import DEFAULT_DSCP, Hop, Host, Interface, Link, Network, PathOptions, Switch

__all__ = ["DEFAULT_DSCP", "Hop", "Host", "Interface", "Link", "Network", "PathOptions", "Switch"]
