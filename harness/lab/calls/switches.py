"""Reading the lab's switches, and handling their Open vSwitch."""

import re
from collections.abc import Sequence

from .base import Calls, check_name, in_lab


class SwitchCalls(Calls):
    """Switches go by their names in the network."""

    @in_lab
    def apart(self) -> tuple[str, ...]:
        """The switches that have an Open vSwitch and a network namespace of their own."""
        return self._emulation.options.apart

    @in_lab
    def datapath(self) -> str:
        """Which of Open vSwitch's datapaths forwards: `user` or `kernel`."""
        return self._emulation.options.datapath

    @in_lab
    def ofctl(self, switch: str, command: str, *args: str) -> str:
        """The output of `ovs-ofctl COMMAND SWITCH ARGS`, in OpenFlow 1.3."""
        check_name("switch", switch, self._emulation.network.switch_by_name)
        return self._emulation.switches.ofctl(switch, command, *args)

    @in_lab
    def trace(self, packets: Sequence[tuple[str, str]]) -> list[str]:
        """For each switch and packet, in `ovs-ofctl`'s words, the output of `ovs-appctl ofproto/trace`."""
        for switch, _ in packets:
            check_name("switch", switch, self._emulation.network.switch_by_name)
        return self._emulation.switches.trace(packets)

    def meter_rates_kbps(self, switch: str) -> list[int]:
        """The rates of a switch's meters as read from it, lowest first."""
        return sorted(map(int, re.findall(r"rate=(\d+)", self.ofctl(switch, "dump-meters"))))

    @in_lab
    def fill_buckets(self) -> None:
        """Fill every meter's bucket. The smallest would take half a minute to refill by itself."""
        self._emulation.switches.fill_buckets()

    @in_lab
    def check_queues(self) -> list[str]:
        """As `gmanet bridge --check` on every switch. Returns a sentence for each port with wrong queues."""
        return self._emulation.switches.inspect(self._emulation.bridges)

    @in_lab
    def restart_vswitchd(self) -> None:
        """Kill ovs-vswitchd and start it again, which empties every switch."""
        lab = self._emulation
        lab.checks.hold()
        lab.switches.restart()
        lab.probe.install()
        lab.switches.enlarge_buffers()
        lab.checks.release()
        self.check_queues()
