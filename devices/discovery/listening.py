"""Probing a machine's ports, and listening on them, past the bridges.

A bridge loses its flows when it gets its first controller, so nothing here speaks OpenFlow. Packet sockets
send the probes straight out of the devices, and get copies of what passes. A probe is LLDP, which switches
and controllers do not forward as a rule. Its time to live is 0, which tells an LLDP agent to keep no record.
"""

import ctypes
import socket
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from ipaddress import ip_address

from ...allocation import MachineError
from .survey import Probe, Sighting, Survey

_ALL, _IPV4, _ARP, _IPV6, _LLDP = 0x0003, 0x0800, 0x0806, 0x86DD, 0x88CC
_ICMPV6, _DISCOVERY = b"\x3a", (b"\x87", b"\x88")
_SO_ATTACH_FILTER = 26
_CHASSIS = b"\x07gmanet-discover"
_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_PROBE_EVERY_S, _READ_EVERY_S = 0.25, 0.05
_HEAD_BYTES = 128
# Of a busy port's traffic, a sample will do. The kernel discards the copies that find no room.
_SAMPLED_FRAMES, _MOST_FRAMES = 20, 5000
_MOST_SIGHTINGS_A_PORT = 1000


def listen(survey: Survey, duration_s: float, ready: Callable[[], object] = lambda: None) -> Survey:
    """`survey`, with what its ports hear. `ready` is called once they listen, and before the first probe."""
    devices = [port.device for port in survey.ports if not port.obstacle]
    probes: set[Probe] = set()
    seen: dict[str, Counter[tuple[str, str, bool]]] = {device: Counter() for device in devices}
    with ExitStack() as stack:
        try:
            rare = stack.enter_context(_tap("", _LLDP, _ARP))
            taps = {device: stack.enter_context(_tap(device, _IPV4, _IPV6)) for device in devices}
        except OSError as error:
            raise MachineError(f"cannot listen on the ports: {error.strerror}") from None
        ready()
        end = time.monotonic() + duration_s
        next_probe = 0.0
        while (now := time.monotonic()) < end:
            if now >= next_probe:
                next_probe = now + _PROBE_EVERY_S
                for device, tap in taps.items():
                    with suppress(OSError):  # The port is down, or its queue is full.
                        tap.send(probe_frame(survey.label(device), tap.getsockname()[4]))
            time.sleep(_READ_EVERY_S)
            for tap in (rare, *taps.values()):
                for device, outgoing, frame in _frames(tap, _MOST_FRAMES if tap is rare else _SAMPLED_FRAMES):
                    if device not in seen:
                        continue
                    if (label := label_in(frame)) and not (outgoing and label == survey.label(device)):
                        probes.add(Probe(device, label, outgoing))
                    sender = None if outgoing else sender_of(frame)
                    if sender and (sender in seen[device] or len(seen[device]) < _MOST_SIGHTINGS_A_PORT):
                        seen[device][sender] += 1
    sightings = (Sighting(device, *sender, n) for device in devices for sender, n in seen[device].items())
    return replace(survey, probes=tuple(sorted(probes)), sightings=tuple(sightings))


def probe_frame(label: str, source: bytes) -> bytes:
    """An LLDP frame whose port is `label`."""
    fields = enumerate((_CHASSIS, b"\x07" + label.encode(), bytes(2)), 1)
    body = b"".join((kind << 9 | len(value)).to_bytes(2) + value for kind, value in fields)
    return (_NEAREST_BRIDGE + source + _LLDP.to_bytes(2) + body + bytes(2)).ljust(60, b"\0")


def label_in(frame: bytes) -> str | None:
    """The label of a `probe_frame`."""
    port = 16 + len(_CHASSIS)
    if int.from_bytes(frame[12:14]) != _LLDP or frame[16:port] != _CHASSIS:
        return None
    length = int.from_bytes(frame[port : port + 2]) & 0x1FF
    return frame[port + 3 : port + 2 + length].decode(errors="replace")


def sender_of(frame: bytes) -> tuple[str, str, bool] | None:
    """A frame's MAC and IP source, and whether it says that the one has the other."""
    eth_type = int.from_bytes(frame[12:14])
    start, end = {_ARP: (28, 32), _IPV4: (26, 30), _IPV6: (22, 38)}.get(eth_type, (0, 0))
    if not 0 < end <= len(frame) or frame[6] & 1 or not any(frame[6:12]):
        return None
    discovers = eth_type == _IPV6 and frame[20:21] == _ICMPV6 and frame[54:55] in _DISCOVERY
    return frame[6:12].hex(":"), str(ip_address(frame[start:end])), eth_type == _ARP or discovers


def _tap(device: str, first: int, second: int) -> socket.socket:
    """A socket for the heads of frames of two types, on one device or on all.

    It must ask for every type and filter, since Open vSwitch takes a frame before Linux sorts it by type.
    """
    load, jump_if_equal, accept = 0x28, 0x15, 0x06
    steps = (
        (load, 0, 0, 12),
        (jump_if_equal, 2, 0, first),
        (jump_if_equal, 1, 0, second),
        (accept, 0, 0, 0),
        (accept, 0, 0, _HEAD_BYTES),
    )
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0 if device else socket.htons(_ALL))
    tap.setsockopt(
        socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(steps), ctypes.addressof(program))
    )
    if device:
        tap.bind((device, _ALL))
    tap.setblocking(False)
    return tap


def _frames(tap: socket.socket, most: int) -> Iterator[tuple[str, bool, bytes]]:
    """Waiting frames, each with its device and whether it was going out."""
    with suppress(OSError):  # There are no more, or the port has gone down.
        for _ in range(most):
            frame, (device, _, kind, *_) = tap.recvfrom(_HEAD_BYTES)
            yield device, kind == socket.PACKET_OUTGOING, frame
