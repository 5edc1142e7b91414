"""A frame is compared whole with the one that was sent."""

import socket
from contextlib import ExitStack

import pytest
from scapy.layers.l2 import Ether
from small_networks import wired

from gmanet.harness.traffic.frames import TAG, build_frames, is_intact
from gmanet.harness.traffic.receiver import Receiver
from gmanet.harness.traffic.streams import LOST, Envelope, Stream

SO_TIMESTAMPNS = 35


@pytest.mark.parametrize("envelope", [Envelope(), Envelope("fd00::1", "fd00::2", "tcp")])
def test_only_the_code_point_may_change_and_behind_a_border_the_ttl(envelope):
    [sent] = build_frames(wired("a-b"), Stream("ha", "hb", 46, 120, 1, envelopes=(envelope,)))
    tag, is_ipv4 = envelope.header_bytes, envelope.version == 4

    def changed(**fields):
        frame = Ether(bytes(sent))
        frame.payload.fields |= fields | ({"chksum": None} if is_ipv4 else {})
        frame.payload.raw_packet_cache = None
        return bytes(frame)

    mark, ttl = ("tos", "ttl") if is_ipv4 else ("tc", "hlim")
    assert is_intact(changed(**{mark: 0}), sent, tag, routed=False)
    assert not is_intact(changed(**{mark: 46 << 2 | 3}), sent, tag, routed=False)
    assert [is_intact(changed(**{ttl: 63}), sent, tag, routed=routed) for routed in (False, True)] == [
        False,
        True,
    ]
    assert not is_intact(bytes(sent[:-1]), sent, tag, routed=True)
    for place in (*range(12, tag), *range(tag + TAG.size, len(sent))):
        frame = bytearray(sent)
        frame[place] ^= 0x10 if place == 14 else 1
        assert not is_intact(bytes(frame), sent, tag, routed=False), place


def test_the_receiver_tells_altered_frames_and_copies_from_those_that_arrive():
    network, stream = wired("a-b b-c"), Stream("ha", "hb", 46, 120, 1)
    frames = build_frames(network, stream)
    with ExitStack() as opened:
        wires = {host: socket.socketpair(type=socket.SOCK_DGRAM) for host in ("hb", "hc")}
        for end in (end for wire in wires.values() for end in wire):
            opened.enter_context(end).setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            end.setblocking(False)
        receiver = Receiver(
            network, {host: wire[1] for host, wire in wires.items()}, [stream], [frames], 7, {}
        )
        receiver.arrivals_s[0].extend([LOST] * 3)
        for host, sequence, last in (("hb", 0, 0), ("hb", 1, 1), ("hc", 2, 0), ("hb", 0, 0), ("hb", 99, 0)):
            TAG.pack_into(frame := bytearray(frames[0]), Envelope().header_bytes, 7, 0, sequence)
            frame[-1] ^= last
            wires[host][0].send(frame)
        receiver.read(0)
        [outcome] = receiver.finish()
    assert (outcome.received, outcome.altered, outcome.astray) == (2, 1, 2)
