"""A simulated switch on loopback, for the timing that Open vSwitch cannot be made to have."""

import socket
import threading
import time
from contextlib import suppress
from struct import pack, unpack_from

from simulator.switch import BARRIER, FLOW_MOD, GROUP_MOD, METER_MOD, MULTIPART, Switch, message

from gmanet.devices.address import parse_address

HELLO, ECHO, ECHO_REPLY, FEATURES, PORT_STATUS = 0, 2, 3, 5, 12
FLOWS, PORTS = 1, 13
LINK_DOWN = 1


def messages(stream):
    while len(head := stream.read(8)) == 8:
        _, kind, length, xid = unpack_from("!BBHI", head)
        yield kind, xid, stream.read(length - 8)


def port(number, state):
    return pack("!I28xII24x", number, 0, state)


class MockSwitch(Switch):
    """Connects once. `ports` has each port's state. It takes `rule_s` to write or list a flow.

    `failing_while_listed` is a port that goes down between the two parts of the first port list.
    """

    def __init__(self, address, dpid, ports=(1, 2, 3), failing_while_listed=None):
        super().__init__()
        self.ports, self.rule_s, self.can_repair = dict.fromkeys(ports, 0), 0, False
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
                elif kind == MULTIPART:
                    self._reply_in_parts(xid, int.from_bytes(body[:2]), body)
                elif kind in (BARRIER, FLOW_MOD, GROUP_MOD, METER_MOD):
                    time.sleep(self.rule_s * (kind == FLOW_MOD))
                    self._socket.sendall(b"".join(self.carry_out(kind, xid, body, 0)[0]))
                    self.tables.expire(0)

    def _reply_in_parts(self, xid, subject, request):
        listed = (
            [b"".join(port(*entry) for entry in self.ports.items())]
            if subject == PORTS
            else self.listed(subject, request)
        )
        for part in listed:
            time.sleep(self.rule_s * (subject == FLOWS))
            self._send(MULTIPART + 1, xid, pack("!HH4x", subject, 1) + part)
        if subject == PORTS and (failing := self._failing):
            self._failing, self.ports[failing] = None, LINK_DOWN
            self._send(PORT_STATUS, 0, pack("!B7x", 2) + port(failing, LINK_DOWN))
        self._send(MULTIPART + 1, xid, pack("!HH4x", subject, 0))

    def _send(self, kind, xid, body=b""):
        self._socket.sendall(message(kind, xid, body))
