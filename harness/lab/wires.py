"""The delay of links, on wires of their own.

A port's queues must be exactly those of a real switch, so netem cannot sit among them. Nor can it sit at the
far port's ingress, since userspace Open vSwitch takes each frame before that. So a link with a delay is two
veth pairs, and what arrives at either inner end leaves through the other's netem:

    s1-eth2 ==== wire0-a <--> wire0-b ==== s2-eth3

A fixed delay keeps the order of frames, and the wire has room for all that can be on it.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...allocation import MachineError, Network
from ...devices.netem import netem_command
from ...devices.programs import run
from ..linux import network_namespace_of, set_device


class _Wire(NamedTuple):
    """The inner ends that face a link's switches `a` and `b`. Node names have no hyphen, so none clashes."""

    near: str
    far: str


class Wires:
    """Rewires the links that have a delay, before their ports join a bridge. `device` names a switch's port.

    `pid` gives a process in a switch's network namespace.

    `refusal` is the kernel's reason if it cannot, and the links then stay as they are.
    """

    def __init__(
        self, network: Network, device: Callable[[str, int], str], pid: Callable[[str], int]
    ) -> None:
        self._wires: dict[int, _Wire] = {}
        self.longest_delay_s = 0.0
        self.refusal = ""
        mtu = "mtu", str(network.mtu)
        for index, link in enumerate(network.links):
            if not link.delay_s:
                continue
            if not self._wires and (refusal := _try_a_wire()):
                self.refusal = refusal
                return
            wire = self._wires[index] = _Wire(f"wire{index}-a", f"wire{index}-b")
            with network_namespace_of(pid(link.a)):
                run("ip", "link", "del", device(link.a, link.a_port))
            for (switch, port), end in zip(((link.a, link.a_port), (link.b, link.b_port)), wire, strict=True):
                outer = device(switch, port), "netns", str(pid(switch)), *mtu, "up"
                run("ip", "link", "add", *outer, "type", "veth", "peer", "name", end, *mtu)
                set_device(end, True)
            _join(wire, float(link.delay_s))
            self.longest_delay_s = max(self.longest_delay_s, float(link.delay_s))

    def pass_on_carrier(self, index: int, up: bool) -> None:
        """Let the port at `b` see that the one at `a` went down or up, as it would over a plain cable."""
        if index in self._wires:
            set_device(self._wires[index].far, up)


def _join(wire: _Wire, delay_s: float) -> None:
    for here, there in (wire, wire[::-1]):
        for command in (
            netem_command(here, delay_s),
            f"qdisc add dev {here} ingress",
            f"filter add dev {here} parent ffff: u32 match u32 0 0 action mirred egress redirect dev {there}",
        ):
            run("tc", *command.split())


def _try_a_wire() -> str:
    """Why the kernel refuses a wire, or nothing."""
    wire = _Wire("wire-try-a", "wire-try-b")
    run("ip", "link", "add", wire.near, "type", "veth", "peer", "name", wire.far)
    try:
        _join(wire, 0.001)
    except MachineError as error:
        return str(error).rpartition(" failed: ")[2].partition("\n")[0]
    finally:
        run("ip", "link", "del", wire.near)
    return ""
