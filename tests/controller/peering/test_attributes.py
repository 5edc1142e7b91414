"""Updates that no router would send, from a neighbour that the test plays, through the real speaker."""

import socket
import time
from dataclasses import replace
from ipaddress import ip_network
from struct import pack

import pytest
from bird import free_port
from dummy_switches import eventually
from one_domain import domain

from gmanet.controller.peering.speaker import Speaker
from gmanet.devices.address import Address
from gmanet.domains import Router
from gmanet.domains.updates import attributes_of

PREFIX = ip_network("198.51.100.0/24")


def attribute(flags, code, value):
    return pack("!BBH" if flags & 0x10 else "!BBB", flags, code, len(value)) + value


def path(*segments):
    return attribute(
        0x40, 2, b"".join(pack(f"!BB{len(asns)}I", kind, len(asns), *asns) for kind, asns in segments)
    )


ORIGIN, PATH, HOP = attribute(0x40, 1, b"\0"), path((2, [1])), attribute(0x40, 3, bytes((192, 0, 2, 9)))
SOUND = ORIGIN + PATH + HOP


class Played:
    """West, AS 1. Its updates end in a `Router`, to which east is connected too."""

    def __init__(self, connection):
        own = domain(peer=Address("127.0.0.2", free_port()))
        self._domain, listen = own, Address("127.0.0.1", free_port())
        self.speaker = Speaker(
            replace(own, neighbours=own.neighbours[:1], router_id="1.1.1.1", listen=listen), {}
        )
        self._connection, self._listen = connection, listen

    def open(self):
        self._connection.bind(("127.0.0.2", 0))
        eventually(lambda: not self._events() and self._connection.connect_ex(self._listen) == 0)
        capabilities = pack("!BBHBB", 1, 4, 1, 0, 1) + pack("!BBI", 65, 4, 1)
        self._send(1, pack("!BHHIBBB", 4, 1, 0, 9, 14, 2, 12) + capabilities)
        self._send(4, b"")
        eventually(lambda: any(event.kind == "up" for event in self._events()))

    def announce(self, attributes):
        """A router that has had a sound route to the prefix, and then this one."""
        router = Router(self._domain)
        router.connected("west")
        router.connected("east")
        for each in (SOUND, attributes):
            self._send(2, pack("!HH", 0, len(each)) + each + bytes((24, 198, 51, 100)))
            (event,) = eventually(self._events)
            assert event.kind == "updates", event
            router.receive("west", event.updates)
        return router

    def _send(self, kind, body):
        self._connection.sendall(b"\xff" * 16 + pack("!HB", 19 + len(body), kind) + body)

    def _events(self):
        events = [event for _, event in self.speaker.events(time.monotonic())]
        self.speaker.flush(time.monotonic())
        return events


@pytest.fixture(scope="module")
def west():
    with socket.socket() as connection:
        played = Played(connection)
        try:
            played.open()
            yield played
        finally:
            played.speaker.close()


def told(router):
    return next((each for each in router.updates()["east"] if each.prefix == PREFIX), None)


FAULTS = {
    "it has no ORIGIN": PATH + HOP,
    "its ORIGIN is not valid": attribute(0x40, 1, b"\7") + PATH + HOP,
    "ORIGIN is not valid": attribute(0x40, 1, b"\0\0") + PATH + HOP,
    "it has no AS_PATH": ORIGIN + HOP,
    "it has no valid NEXT_HOP": ORIGIN + PATH,
    "no valid NEXT_HOP": ORIGIN + PATH + attribute(0x40, 3, bytes(16)),
    "a segment that is empty": ORIGIN + path((2, [1]), (2, [])) + HOP,
    "inside a confederation": ORIGIN + path((3, [1])) + HOP,
    "its OTC attribute is malformed": SOUND + attribute(0xC0, 35, b"\1"),
    "OTC attribute is malformed": SOUND + attribute(0x80, 35, bytes(4)),
    "attribute 99 is not optional": SOUND + attribute(0x40, 99, b"x"),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_route_is_withdrawn_with_its_reason_and_the_session_stays(west, words):
    router = west.announce(FAULTS[words])
    assert PREFIX not in router.routes("bank") and words in router.problems()[0]


@pytest.mark.parametrize(
    "attributes",
    [
        attribute(0xC0, 1, b"\0") + PATH + HOP,
        SOUND + attribute(0xC0, 8, b"abc"),
        SOUND + attribute(0xC0, 16, b"abc"),
        SOUND + attribute(0xC0, 32, b"abc"),
        SOUND + b"\xc0\x63\x09short",
    ],
    ids=["origin's flags", "community", "extended", "large", "length"],
)
def test_the_faults_that_exabgp_finds_withdraw_the_route_too(west, attributes):
    assert PREFIX not in west.announce(attributes).routes("bank")


def test_what_goes_on_and_with_which_flags(west):
    staying, going = b"\x40\x04" + bytes(6), b"\x00\x02" + bytes(6)
    router = west.announce(
        SOUND
        + attribute(0x40, 1, b"\2")
        + attribute(0x40, 5, bytes(4))
        + attribute(0x40, 6, b"x")
        + attribute(0xC0, 7, b"short")
        + attribute(0xE0, 8, b"abcd")
        + attribute(0xC0, 16, staying + going)
        + attribute(0x80, 98, b"x")
        + attribute(0xD0, 99, bytes(300))
    )
    attributes = attributes_of(told(router))
    assert (attributes.origin, attributes.aggregator) == ("igp", "")
    assert attributes.transitive == ((8, 0xE0, b"abcd"), (16, 0xC0, going), (99, 0xE0, bytes(300)))


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        (ORIGIN + path((2, [1]), (1, [7, 8])) + HOP, "its AS path has a set"),
        (SOUND + attribute(0xD0, 99, bytes(4000)), "would not fit an update"),
    ],
    ids=["a set", "too large"],
)
def test_a_route_that_cannot_go_on_unchanged_serves_only_the_own_hosts(west, attributes, words):
    router = west.announce(attributes)
    assert PREFIX in router.routes("bank") and told(router) is None and words in router.problems()[0]
