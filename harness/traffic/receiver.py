"""Counting test frames where they arrive."""

import selectors
import socket
from array import array
from collections.abc import Mapping, Sequence
from ipaddress import ip_address
from pathlib import Path

from scapy.utils import RawPcapWriter

from ...allocation import Network
from ..linux import received_frames
from .frames import TAG, Headers, read_headers
from .streams import LOST, Outcome, Stream

_LINKTYPE_ETHERNET = 1


class Receiver:
    """Reads every host's socket, and notes when each frame of one run arrived."""

    def __init__(
        self,
        network: Network,
        sockets: Mapping[str, socket.socket],
        streams: Sequence[Stream],
        run_id: int,
        captures: Mapping[str, Path],
    ) -> None:
        self.arrivals_s = [array("d") for _ in streams]
        self.departures_s = [array("d") for _ in streams]
        self._streams = streams
        self._strays, self._demoted, self._forged = ([0] * len(streams) for _ in range(3))
        self._demoted_s: list[dict[int, float]] = [{} for _ in streams]
        hosts = network.host_by_name
        self._honest_sources = [
            {ip_address(each.src_address or hosts[stream.src].address).packed for each in stream.envelopes}
            for stream in streams
        ]
        self._run_id = run_id
        self._macs = {host.name: bytes.fromhex(host.mac.replace(":", "")) for host in network.hosts}
        self._selector = selectors.DefaultSelector()
        for host, raw in sockets.items():
            self._selector.register(raw, selectors.EVENT_READ, (host, raw))
        self._captures = {
            host: RawPcapWriter(str(path), linktype=_LINKTYPE_ETHERNET) for host, path in captures.items()
        }
        for capture in self._captures.values():
            capture.write_header(None)

    def read(self, started_at: float) -> None:
        """Take in the frames that are waiting."""
        for key, _ in self._selector.select(0):
            host, raw = key.data
            for frame, arrived_at in received_frames(raw):
                if not (headers := read_headers(frame)):
                    continue
                if len(frame) >= headers.tag_offset + TAG.size:
                    self._count(host, frame, headers, max(0.0, arrived_at - started_at))
                if self._captures:
                    seconds, fraction = divmod(arrived_at, 1)
                    self._captures[host].write_packet(frame, sec=int(seconds), usec=int(fraction * 1e6))

    def finish(self) -> tuple[Outcome, ...]:
        """Close the captures, and say what became of each stream."""
        for capture in self._captures.values():
            capture.close()
        return tuple(
            map(
                Outcome,
                self._streams,
                self.arrivals_s,
                self._strays,
                self.departures_s,
                self._demoted,
                self._forged,
                self._demoted_s,
            )
        )

    def _count(self, host: str, frame: bytes, headers: Headers, arrival_s: float) -> None:
        run_id, number, sequence = TAG.unpack_from(frame, headers.tag_offset)
        if run_id != self._run_id:
            return
        stream, arrivals = self._streams[number], self.arrivals_s[number]
        self._forged[number] += headers.source not in self._honest_sources[number]
        at_destination = host == stream.dst and frame[:6] == self._macs[host]
        if headers.dscp != stream.dscp:
            self._demoted[number] += 1
            if at_destination:
                self._demoted_s[number].setdefault(sequence, arrival_s)
            return  # Carried as best effort, which is not the guarantee.
        if at_destination and arrivals[sequence] == LOST:
            arrivals[sequence] = arrival_s
        else:
            self._strays[number] += 1
