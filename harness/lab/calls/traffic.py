"""Sending test traffic through the lab."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ....allocation import InputError
from ....allocation.errors import listed
from ....allocation.units import check_positive, check_range
from ...traffic.scale import Speed
from ...traffic.streams import MIN_FRAME_BYTES, Measurement, Stream
from .base import Calls, check_name, in_lab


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

    def start_traffic(self, streams: Sequence[Stream], duration_s: float, pcap: Path | None = None) -> None:
        """Start sending. With `pcap`, what each host receives goes to `<pcap>-<host>.pcap`."""
        self._start_traffic(listed("the streams", streams, Stream), duration_s, pcap)

    @in_lab
    def _start_traffic(self, streams: Sequence[Stream], duration_s: float, pcap: Path | None) -> None:
        lab = self._emulation
        check_positive("the duration", duration_s)
        for host in (end for stream in streams for end in (stream.src, stream.dst)):
            check_name("host", host, lab.network.host_by_name)
        for stream in streams:
            check_range(
                "a stream's frame_bytes", stream.frame_bytes, MIN_FRAME_BYTES, lab.network.max_frame_bytes
            )
        lab.traffic = lab.new_traffic()
        lab.checks.count_alarms()
        lab.traffic.start(streams, duration_s, pcap)

    @in_lab
    def finish_traffic(self, stop: bool = False) -> Measurement:
        """Wait for the last frame to be sent (with `stop`, send no more) and for the queues to empty."""
        lab = self._emulation
        traffic, lab.traffic = lab.traffic, None
        if not traffic:
            raise InputError("no traffic is running: call start_traffic first")
        measurement = traffic.finish(stop, lab.wires.longest_delay_s)
        return replace(measurement, false_alarms=lab.checks.false_alarms())
