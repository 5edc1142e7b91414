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
from .frames import TAG, Headers, is_intact, read_headers
from .streams import LOST, Outcome, Stream

_LINKTYPE_ETHERNET = 1


class Receiver:
    """Reads every host's socket, and notes when each frame of one run arrived. `frames` are as sent."""

    def __init__(
        self,
        network: Network,
        sockets: Mapping[str, socket.socket],
        streams: Sequence[Stream],
        frames: Sequence[Sequence[bytearray]],
        run_id: int,
        captures: Mapping[str, Path],
    ) -> None:
        self.arrivals_s = [array("d") for _ in streams]
        self.departures_s = [array("d") for _ in streams]
        self._streams, self._frames = streams, frames
        self._strays, self._demoted, self._forged, self._astray, self._altered = (
            [0] * len(streams) for _ in range(5)
        )
        self._has_borders = any(switch.domain for switch in network.switches)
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
                self._astray,
                self._altered,
            )
        )

    def _count(self, host: str, frame: bytes, headers: Headers, arrival_s: float) -> None:
        run_id, number, sequence = TAG.unpack_from(frame, headers.tag_offset)
        # A frame whose tag was overwritten is missed, as lost.
        if run_id != self._run_id or number >= len(self._streams) or sequence >= len(self.arrivals_s[number]):
            return
        stream, arrivals, frames = self._streams[number], self.arrivals_s[number], self._frames[number]
        is_forged = headers.source not in self._honest_sources[number]
        is_first = arrivals[sequence] == LOST and sequence not in self._demoted_s[number]
        in_place = is_first and host == stream.dst and frame[:6] == self._macs[host]
        is_whole = is_intact(
            frame, frames[sequence % len(frames)], headers.tag_offset, routed=self._has_borders
        )
        # Across a border, all senders have one MAC address.
        is_whole &= self._has_borders or is_forged or frame[6:12] == self._macs[stream.src]
        self._forged[number] += is_forged and is_whole
        self._astray[number] += not in_place
        self._altered[number] += not is_whole
        if headers.dscp != stream.dscp:  # Carried as best effort, which is not the guarantee.
            self._demoted[number] += 1
            if in_place:
                self._demoted_s[number][sequence] = arrival_s
        elif not in_place:
            self._strays[number] += 1
        else:
            arrivals[sequence] = arrival_s
