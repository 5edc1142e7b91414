"""A frame is compared whole with the one that was sent."""

import pytest
from scapy.layers.l2 import Ether
from small_networks import wired

from gmanet.harness.traffic.frames import TAG, build_frames, is_intact
from gmanet.harness.traffic.streams import Envelope, Stream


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
