"""A bridge beside the network that sends frames straight back, to time the thread that forwards for all."""

import select
import time

from ...allocation import MachineError
from ...allocation.units import MAX_FRAME_BYTES
from ...devices.programs import run
from ..linux import packet_socket, punctually, received_frames

# Node names cannot contain a hyphen, so these clash with nothing.
_BRIDGE, _PORT, _END = "probe-bridge", "probe-port", "probe-end"
_ETHERTYPE = 0x88B5  # IEEE 802 local experimental
# What userspace Open vSwitch takes from one port before it turns to the next.
BATCH_FRAMES = 32
# Enough that the time which a virtual machine takes to wake an idle core does not count.
_TIMED_FRAMES = 16 * BATCH_FRAMES


class Probe:
    """The bridge, and a socket on the far end of its one port. Frames come back in order."""

    def __init__(self, datapath: str) -> None:
        kind = "netdev" if datapath == "user" else "system"
        run("ip", "link", "add", _PORT, "up", "type", "veth", "peer", "name", _END)
        run("ip", "link", "set", _END, "up")
        run(
            *("ovs-vsctl", "add-br", _BRIDGE, "--", "set", "Bridge", _BRIDGE, f"datapath_type={kind}"),
            *("fail_mode=secure", "--", "add-port", _BRIDGE, _PORT),
        )
        self.socket = packet_socket(_END, _ETHERTYPE)
        self.frame = (b"\x02" * 12 + _ETHERTYPE.to_bytes(2)).ljust(MAX_FRAME_BYTES, b"\0")
        self.install()

    def install(self) -> None:
        """Give the bridge its one rule, and see a frame come back."""
        run("ovs-ofctl", "add-flow", _BRIDGE, f"dl_type={_ETHERTYPE:#x},actions=in_port")
        self._echo(1)

    def frames_per_second(self) -> float:
        """How fast one port's frames are forwarded, at best, while more are waiting."""
        times: list[float] = []
        deadline = time.monotonic() + 0.2
        with punctually():
            while len(times) < 5 or time.monotonic() < deadline:
                times.append(self._echo(_TIMED_FRAMES))
        return _TIMED_FRAMES / min(times)

    def _echo(self, count: int) -> float:
        start = time.monotonic()
        for _ in range(count):
            self.socket.send(self.frame)
        waiting = select.poll()
        waiting.register(self.socket, select.POLLIN)
        while count > 0:
            if not waiting.poll(30_000):
                raise MachineError("Open vSwitch forwards nothing on this machine")
            count -= sum(1 for _ in received_frames(self.socket))
        return time.monotonic() - start
