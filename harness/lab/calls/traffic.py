"""Sending test traffic through the lab."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from ....allocation import InputError
from ....allocation.errors import listed
from ...traffic.scale import Speed
from ...traffic.sockets import check_traffic
from ...traffic.stacks import Exchange
from ...traffic.streams import Measurement, Stream
from .base import Calls, in_lab


class TrafficCalls(Calls):
    """One run of traffic at a time."""

    @in_lab
    def speed(self) -> Speed:
        """How fast this machine forwards, with a network of this size to look after."""
        return Speed(self._emulation.idle_speed, self._emulation.probe.frames_per_second())

    def measure(self, streams: Sequence[Stream], duration_s: float, pcap: Path | None = None) -> Measurement:
        """`start_traffic`, then `finish_traffic`."""
        self.start_traffic(streams, duration_s, pcap)
        return self.finish_traffic()

    def start_traffic(
        self, streams: Sequence[Stream], duration_s: float, pcap: Path | None = None, *, pauses: bool = True
    ) -> float:
        """Start sending. With `pcap`, what each host receives goes to `<pcap>-<host>.pcap`.

        Returns the `time.time()` from which the streams' times count. They pause while the machine stalls,
        unless `pauses` is off, as it must be for them to keep in step with anything else.
        """
        return self._start_traffic(listed("the streams", streams, Stream), duration_s, pcap, pauses)

    @in_lab
    def _start_traffic(
        self, streams: Sequence[Stream], duration_s: float, pcap: Path | None, pauses: bool
    ) -> float:
        lab = self._emulation
        check_traffic(lab.network, streams, duration_s)
        lab.traffic = lab.new_traffic()
        lab.checks.count_alarms()
        return lab.traffic.start(streams, duration_s, pcap, pauses)

    @in_lab
    def finish_traffic(self, stop: bool = False) -> Measurement:
        """Wait for the last frame to be sent (with `stop`, send no more) and for the queues to empty."""
        lab = self._emulation
        traffic, lab.traffic = lab.traffic, None
        if not traffic:
            raise InputError("no traffic is running: call start_traffic first")
        measurement = traffic.finish(stop, lab.wires.longest_delay_s)
        return replace(measurement, false_alarms=lab.checks.false_alarms())

    @in_lab
    def exchange(self, pairs: Collection[tuple[str, str]], patience_s: float) -> list[str]:
        """What fails when these pairs of hosts talk through their own stacks. A try gets `patience_s`."""
        lab = self._emulation
        places = {name: (lab.nodes[name].pid, lab.device(name, 0)) for name in lab.network.host_by_name}
        return Exchange(lab.network, places, patience_s).faults(pairs)
