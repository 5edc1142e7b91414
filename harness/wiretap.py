"""Counting the changes that a controller sends, on the wire, so as not to take its word for it."""

import struct
from collections import defaultdict

from ..allocation import MachineError
from .controller_process import OPENFLOW_PORT
from .system import overflowed_frames, packet_socket, received_frames

_IPV4, _TCP, _SYN = 0x0800, 6, 0x02
_FLOW_MOD, _METER_MOD = 14, 29


class Wiretap:
    """Records the OpenFlow connections that open on the lab's loopback interface from now on."""

    def __init__(self) -> None:
        self._socket = packet_socket("lo", _IPV4)

    def finish(self) -> int:
        """Stop, and return how many flow and meter changes the controller sent."""
        with self._socket:
            if overflowed_frames(self._socket):
                raise MachineError("the OpenFlow channel carried more than the lab could record")
            return sum(_count_changes(data) for data in self._sent_by_controller())

    def _sent_by_controller(self) -> list[bytearray]:
        first_byte: dict[int, int] = {}
        sent: dict[tuple[int, int], bytearray] = defaultdict(bytearray)
        for frame, _ in received_frames(self._socket):
            if frame[23] != _TCP:
                continue
            segment = frame[14 + (frame[14] & 0xF) * 4 :]
            source, switch, sequence, _, header, flags = struct.unpack_from("!HHIIBB", segment)
            if source == OPENFLOW_PORT and flags & _SYN:
                first_byte[switch] = sequence + 1
            elif source == OPENFLOW_PORT and switch in first_byte and (data := segment[(header >> 4) * 4 :]):
                stream, offset = sent[switch, first_byte[switch]], (sequence - first_byte[switch]) % 2**32
                stream.extend(bytes(max(0, offset - len(stream))))
                stream[offset : offset + len(data)] = data
        return list(sent.values())


def _count_changes(data: bytearray) -> int:
    changes = offset = 0
    while offset + 4 <= len(data):
        _, kind, length = struct.unpack_from("!BBH", data, offset)
        changes += kind in (_FLOW_MOD, _METER_MOD)
        offset += max(length, 8)
    return changes
