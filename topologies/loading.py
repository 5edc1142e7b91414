"""From what a user names as NETWORK to a network."""

import os
from pathlib import Path

import yaml

from ..allocation import Explicit, Host, Link, Network, PathOptions, Proportional, Switch, build_network
from .generators import barabasi_albert
from .rates import parse_rate


def load_network(source: str | os.PathLike[str]) -> Network:
    """The network in a file, or from a generator such as `ba:16,2`."""
    if isinstance(source, str) and source.startswith("ba:"):
        return barabasi_albert(*map(int, source[3:].split(",")))
    top = yaml.load(Path(source).read_text(), yaml.CBaseLoader)

    def both(value):
        return map(parse_rate, [value, value] if isinstance(value, str) else value)

    def policy(rows):
        if rows == "proportional":
            return Proportional()
        return Explicit({(a, b): parse_rate(rate) for a, row in rows.items() for b, rate in row.items()})

    switches = [
        Switch(name, int((s or {}).get("dpid", 0)), policy((s or {}).get("policy", "proportional")))
        for name, s in top["switches"].items()
    ]
    links = [
        Link(*k["between"], *both(k["capacity"]), *map(int, k.get("ports", [0, 0])), k.get("name"))
        for k in top.get("links", [])
    ]
    hosts = [
        Host(
            n,
            h["switch"],
            *both(h["capacity"]),
            int(h.get("port", 0)),
            h.get("address", ""),
            h.get("mac", ""),
        )
        for n, h in top.get("hosts", {}).items()
    ]
    return build_network(switches, links, hosts or None, PathOptions(int(top.get("paths", {}).get("k", 1))))
