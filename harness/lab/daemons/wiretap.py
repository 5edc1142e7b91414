"""Counting the changes that a controller sends, on the wire, so as not to take its word for it."""

import socket
import struct
from collections import defaultdict
from contextlib import ExitStack

from ....allocation import MachineError
from ....enforcement.pipeline import COOKIE, COOKIE_MASK, GROUP_IDS, IPV4, Layout
from ...linux import overflowed_frames, packet_socket, received_frames
from .controller_process import OPENFLOW_PORTS

_TCP, _SYN = 6, 0x02
_FLOW_MOD, _GROUP_MOD, _METER_MOD = 14, 15, 29
_ADD, _ALL_GROUPS, _ALL_METERS = 0, 0xFFFFFFFC, 0xFFFFFFFF


class Wiretap:
    """Records the OpenFlow connections that open on the lab's loopback interface from now on."""

    def __init__(self) -> None:
        self._sockets = [packet_socket("lo", IPV4)]

    def listen(self, device: str) -> None:
        """Also record what comes in at a device of the current network namespace."""
        self._sockets.append(packet_socket(device, IPV4))

    def finish(self, switches: int) -> int:
        """Stop, and return how many changes the controller sent, other than those of users' applications."""
        with ExitStack() as opened:
            if sum(overflowed_frames(opened.enter_context(raw)) for raw in self._sockets):
                raise MachineError("the OpenFlow channel carried more than the lab could record")
            connections = [sent for raw in self._sockets for sent in _sent_by_controller(raw)]
        if len(connections) < switches:
            raise MachineError(f"only {len(connections)} of {switches} switches connected to the controller")
        return sum(map(_count_changes, connections))


def _sent_by_controller(raw: socket.socket) -> list[bytearray]:
    first_byte: dict[bytes, int] = {}
    sent: dict[tuple[bytes, int], bytearray] = defaultdict(bytearray)
    for frame, _ in received_frames(raw):
        if frame[23] != _TCP:
            continue
        segment = frame[14 + (frame[14] & 0xF) * 4 :]
        source, sequence, header, flags = struct.unpack_from("!H2xI4xBB", segment)
        ends = bytes(segment[:4])
        if source in OPENFLOW_PORTS and flags & _SYN:
            first_byte[ends] = sequence + 1
        elif source in OPENFLOW_PORTS and ends in first_byte and (data := segment[(header >> 4) * 4 :]):
            stream, offset = sent[ends, first_byte[ends]], (sequence - first_byte[ends]) % 2**32
            stream.extend(bytes(max(0, offset - len(stream))))
            stream[offset : offset + len(data)] = data
    return list(sent.values())


def _count_changes(data: bytearray) -> int:
    changes = offset = 0
    while offset + 8 <= len(data):
        _, kind, length = struct.unpack_from("!BBH", data, offset)
        if offset + length > len(data):
            break
        if kind == _FLOW_MOD:
            cookie, command = struct.unpack_from("!Q9xB", data, offset + 8)
            changes += command != _ADD or cookie & COOKIE_MASK == COOKIE
        elif kind == _GROUP_MOD:
            (group_id,) = struct.unpack_from("!I", data, offset + 12)
            changes += group_id in GROUP_IDS or group_id == _ALL_GROUPS
        elif kind == _METER_MOD:
            (meter_id,) = struct.unpack_from("!I", data, offset + 12)
            changes += meter_id in Layout.meter_ids or meter_id == _ALL_METERS
        offset += max(length, 8)
    return changes
