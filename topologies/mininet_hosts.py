"""A network's hosts in Mininet, with their addresses and routes.

A host takes every address in its own prefixes for its own, through a local route. It reaches another host's
prefixes via that host's address, and takes all else to be on its link. All of these routes share one table,
so that the longest match decides, as it does in the switches.
"""

import subprocess
from collections.abc import Sequence
from ipaddress import ip_address, ip_network
from typing import Any

from mininet.link import Intf
from mininet.node import Host as MininetHost

from ..allocation import Host, MachineError

# Addresses are usable at once, and no router is asked for.
_IPV6_SETTINGS = ("accept_dad=0", "accept_ra=0", "router_solicitations=0", "disable_ipv6=0")
_DEFAULT_ROUTES = {4: "0.0.0.0/0", 6: "::/0"}


class QuietHost(MininetHost):  # type: ignore[misc]
    """A host that sends next to nothing unasked, and only whole frames with their checksums filled in."""

    _set_up: Sequence[str] = ()

    def config(self, host: Host | None = None, hosts: Sequence[Host] = (), **params: Any) -> Any:
        """Set the addresses of `host`, and its routes to the other `hosts`."""
        device = self.defaultIntf().name
        self._set_up = ()
        self.cmd("sysctl -qw net.ipv6.conf.all.disable_ipv6=1")
        # With checksum offload, ping crosses userspace Open vSwitch and TCP does not. Turning it off also
        # stops segments of 64 KB, which a kernel meter would charge whole.
        self.cmd(f"ethtool -K {device} tx off")
        result = super().config(**params)
        if host and host.address6:
            # Without the first of these, no program could bind to an address in a prefix.
            settings = [f"conf.{where}.{what}" for where in ("lo", device) for what in _IPV6_SETTINGS]
            self.cmd("sysctl -qw", *(f"net.ipv6.{each}" for each in ("ip_nonlocal_bind=1", *settings)))
        if host and host.prefixes:  # Ask in the name of the device, whichever address wants to send.
            self.cmd("sysctl -qw net.ipv4.conf.all.arp_announce=2")
        self._set_up = ip_commands(host, hosts, device) if host else [f"route replace default dev {device}"]
        self.restore_routes()
        return result

    def restore_routes(self) -> None:
        """Linux forgets the routes and the IPv6 address of an interface that goes down."""
        if self._set_up:
            program = self.popen(["ip", "-batch", "-"], stdin=subprocess.PIPE, text=True)
            _, errors = program.communicate("\n".join(self._set_up) + "\n")
            if program.returncode:
                raise MachineError(f"cannot give {self.name} its addresses and routes: {errors.strip()}")


class RoutedInterface(Intf):  # type: ignore[misc]
    """An interface whose host has its routes again when Mininet brings it up."""

    def ifconfig(self, *args: str) -> Any:
        """Run `ifconfig` on this interface."""
        printed = super().ifconfig(*args)
        if "up" in args and not printed and isinstance(self.node, QuietHost):
            self.node.restore_routes()
        return printed


def ip_commands(host: Host, hosts: Sequence[Host], device: str) -> list[str]:
    """Lines for `ip -batch` that give `host` its IPv6 address and its routes. They can be run again."""
    commands = [f"address replace {ip_address(host.address6)} dev {device} nodad"] if host.address6 else []
    for version, own in _addresses(host).items():
        prefixes = [(prefix, owner) for owner in hosts for prefix in map(ip_network, owner.prefixes)]
        prefixes = [(prefix, owner) for prefix, owner in prefixes if prefix.version == version]
        on_link = [] if any(not prefix.prefixlen for prefix, _ in prefixes) else [_DEFAULT_ROUTES[version]]
        if prefixes:
            on_link += [_addresses(other).get(version, "") for other in hosts if other.name != host.name]
        commands += [f"route replace {target} dev {device}" for target in on_link if target]
        for prefix, owner in prefixes:
            gateway = _addresses(owner).get(version)
            if owner.name == host.name:
                commands.append(f"route replace local {prefix} dev lo table main")
            else:
                via = f"via {gateway} " if gateway else ""
                commands.append(f"route replace {prefix} {via}dev {device} src {own}")
    return commands


def _addresses(host: Host) -> dict[int, str]:
    """The address of the host's device in each version of IP that it has."""
    parsed = (ip_address(text) for text in (host.address, host.address6) if text)
    return {address.version: str(address) for address in parsed}
