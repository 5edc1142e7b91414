"""A small OpenFlow 1.3 switch on loopback, for the timing that Open vSwitch cannot be made to have."""

import socket
import threading
import time
from contextlib import suppress
from struct import pack, unpack_from

from gmanet.devices.address import parse_address

HELLO, ECHO, ECHO_REPLY, FEATURES, PORT_STATUS, FLOW_MOD, MULTIPART, BARRIER, METER_MOD = (
    0,
    2,
    3,
    5,
    12,
    14,
    18,
    20,
    29,
)
FLOWS, METERS, METER_FEATURES, PORTS = 1, 10, 11, 13
LINK_DOWN = 1


def message(kind, xid, body=b""):
    return pack("!BBHI", 4, kind, 8 + len(body), xid) + body


def messages(stream):
    while len(head := stream.read(8)) == 8:
        _, kind, length, xid = unpack_from("!BBHI", head)
        yield kind, xid, stream.read(length - 8)


def port(number, state):
    return pack("!I28xII24x", number, 0, state)


class MemorySwitch:
    """`ports` has each port's state. It takes `rule_s` to write or list a flow."""

    def __init__(self, ports):
        self.ports, self.rule_s = dict.fromkeys(ports, 0), 0
        self.flows, self.meters = {}, {}

    def replies(self, kind, xid, body):
        """Carry out a message, and give the kind, id and body of each reply."""
        if kind == BARRIER:
            yield kind + 1, xid, b""
        elif kind == METER_MOD:
            self._change_meter(body)
        elif kind == FLOW_MOD:
            self._change_flow(body)
        elif kind == MULTIPART:
            subject = int.from_bytes(body[:2])
            for part in self._parts(subject, body):
                yield kind + 1, xid, pack("!HH4x", subject, 1) + part
            yield kind + 1, xid, pack("!HH4x", subject, 0)

    def _change_meter(self, body):
        self.meters[body[4:8]] = pack("!H", len(body)) + body[2:]
        if body[1] == 2:
            del self.meters[body[4:8]]

    def _change_flow(self, body):
        time.sleep(self.rule_s)
        cookie, table, command, priority = unpack_from("!Q8xBB4xH", body)
        key = table, priority, body[40 : 40 + int.from_bytes(body[42:44])]
        self.flows[key] = pack("!HB9xH10xQ16x", len(body) + 8, table, priority, cookie) + body[40:]
        if command == 4:
            del self.flows[key]

    def _parts(self, subject, request):
        if subject == PORTS:
            yield b"".join(port(*entry) for entry in self.ports.items())
        elif subject == METER_FEATURES:
            yield pack("!IIIBB2x", 1000, 2, 15, 1, 0)
        elif subject == METERS:
            yield from self.meters.values()
        elif subject == FLOWS and request[8] == 0xFF:
            for flow in list(self.flows.values()):
                time.sleep(self.rule_s)
                yield flow


class MockSwitch(MemorySwitch):
    """Connects once.

    `failing_while_listed` is a port that goes down between the two parts of the first port list.
    """

    def __init__(self, address, dpid, ports=(1, 2, 3), failing_while_listed=None):
        super().__init__(ports)
        self._dpid, self._failing = dpid, failing_while_listed
        self._socket = socket.create_connection(parse_address(address))
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._socket, suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
            self._thread.join()

    def _serve(self):
        with suppress(OSError), self._socket.makefile("rb") as stream:
            self._send(HELLO, 1)
            for kind, xid, body in messages(stream):
                if kind == FEATURES:
                    self._send(kind + 1, xid, pack("!Q4xB11x", self._dpid, 254))
                for reply in self.replies(kind, xid, body):
                    self._send(*reply)

    def _parts(self, subject, request):
        yield from super()._parts(subject, request)
        if subject == PORTS and (failing := self._failing):
            self._failing, self.ports[failing] = None, LINK_DOWN
            self._send(PORT_STATUS, 0, pack("!B7x", 2) + port(failing, LINK_DOWN))

    def _send(self, kind, xid, body=b""):
        self._socket.sendall(message(kind, xid, body))
