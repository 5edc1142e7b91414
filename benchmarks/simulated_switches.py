"""OpenFlow switches that hold their rules and answer the controller, but forward nothing.

A thousand of them fit in one process, where Open vSwitch would need many gigabytes for the same rules.
"""

import asyncio
import time
from struct import pack, unpack_from

from gmanet.controller.openflow import counters, wire

_ECHO_REQUEST, _ECHO_REPLY, _FEATURES_REQUEST, _PORT_STATUS = 2, 3, 5, 12
_PORTS, _MODIFIED, _DELETE_STRICT, _DELETE = 13, 2, 4, 2
_PORT_COUNTERS, _RECORDS_PER_REPLY = 4, 256


class SimulatedSwitch(asyncio.Protocol):
    """`changed_at` is when the first change arrived since it was last set to None.

    With `counts_frames`, its ports say that they send and receive a frame of 1,000 bytes each millisecond.
    """

    _shared: dict[bytes, bytes] = {}  # noqa: RUF012 - most matches are the same on all switches

    def __init__(self, dpid: int, ports: list[int]) -> None:
        self.dpid, self.ports = dpid, dict.fromkeys(ports, True)
        self.flows: dict[bytes, bytes] = {}
        self.meters: dict[bytes, bytes] = {}
        self.groups: dict[bytes, bytes] = {}
        self.changed_at: float | None = None
        self.reads = 0
        self.counts_frames = False

    def connection_made(self, transport: asyncio.Transport) -> None:
        self._transport, self._pending = transport, b""
        self._send(wire.HELLO, 0)

    def data_received(self, data: bytes) -> None:
        pending, start = self._pending + data, 0
        while len(pending) - start >= wire.HEADER.size:
            _, kind, length, xid = wire.HEADER.unpack_from(pending, start)
            if len(pending) - start < length:
                break
            self._handle(kind, xid, pending[start : start + length])
            start += length
        self._pending = pending[start:]

    def set_port(self, port: int, up: bool) -> None:
        """Tell the controller that a port's link has gone down or come back."""
        self.ports[port] = up
        self._send(_PORT_STATUS, 0, pack("!B7x", _MODIFIED) + self._port(port))

    async def echo_s(self) -> float:
        """How long the controller takes to answer an echo request."""
        self._echoed, start = asyncio.Event(), time.perf_counter()
        self._send(_ECHO_REQUEST, 0)
        await self._echoed.wait()
        return time.perf_counter() - start

    def _handle(self, kind: int, xid: int, message: bytes) -> None:
        if kind in (wire.FLOW_MOD, wire.METER_MOD, wire.GROUP_MOD):
            self.changed_at = self.changed_at or time.perf_counter()
            if kind == wire.FLOW_MOD:
                self._change_flow(message)
            else:
                _change_by_id(self.meters if kind == wire.METER_MOD else self.groups, message)
        elif kind == wire.MULTIPART_REQUEST:
            subject = unpack_from("!H", message, 8)[0]
            is_aside = xid == wire.OWN_XID + wire.FINDING or xid in counters.XIDS
            records = [] if is_aside else self._records(subject, message[16:20])
            if subject == _PORT_COUNTERS and self.counts_frames:
                frames = int(1000 * time.monotonic())
                counts = pack("!4Q72x", frames, frames, 1000 * frames, 1000 * frames)
                records = [pack("!I4x", port) + counts for port in self.ports]
            for start in range(0, len(records) or 1, _RECORDS_PER_REPLY):
                head = pack("!HH4x", subject, start + _RECORDS_PER_REPLY < len(records))
                self._send(
                    wire.MULTIPART_REPLY, xid, head + b"".join(records[start : start + _RECORDS_PER_REPLY])
                )
        elif kind == _FEATURES_REQUEST:
            self._send(wire.FEATURES_REPLY, xid, pack("!QIBB2xII", self.dpid, 0, 254, 0, 0, 0))
        elif kind in (wire.BARRIER_REQUEST, _ECHO_REQUEST):
            self._send(kind + 1, xid)
        elif kind == _ECHO_REPLY:
            self._echoed.set()

    def _change_flow(self, message: bytes) -> None:
        table, priority, tail = message[24:25], message[30:32], message[48:]
        key = table + priority + tail[: tail[2] << 8 | tail[3]]
        if message[25] == _DELETE_STRICT:
            del self.flows[key]
        else:
            entry = pack("!Hc9x2s10x8s16x", len(message), table, priority, message[8:16]) + tail
            is_fixed = not message[10]
            key = self._shared.setdefault(key, key)
            self.flows[key] = self._shared.setdefault(entry, entry) if is_fixed else entry

    def _records(self, subject: int, meter_id: bytes) -> list[bytes]:
        if subject == wire.FLOWS:
            self.reads += 1
            return list(self.flows.values())
        if subject == wire.METERS:
            return [self.meters[meter_id]] if meter_id in self.meters else list(self.meters.values())
        if subject == wire.METER_COUNTERS:
            rest = pack("!H50x", 56)
            return [each + rest for each in self.meters]
        if subject == wire.GROUPS:
            return list(self.groups.values())
        if subject == wire.GROUP_FEATURES:
            return [pack("!II4I16x", 0b1111, 0b1111, *[2**32 - 256] * 4)]
        if subject == _PORTS:
            return list(map(self._port, self.ports))
        return [pack("!IIIBB2x", 200_000, 2, 0b1111, 1, 0)]

    def _port(self, port: int) -> bytes:
        return pack("!I28xII24x", port, 0, not self.ports[port])

    def _send(self, kind: int, xid: int, body: bytes = b"") -> None:
        self._transport.write(wire.HEADER.pack(wire.VERSION, kind, wire.HEADER.size + len(body), xid) + body)


def _change_by_id(rules: dict[bytes, bytes], message: bytes) -> None:
    """Meters and groups are changed, and reported, in the same form."""
    if message[9] == _DELETE:
        del rules[message[12:16]]
    else:
        rules[message[12:16]] = pack("!H", len(message) - 8) + message[10:]
