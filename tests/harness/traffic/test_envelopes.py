"""What is sent over a network with prefixes, IPv6, named ports and jumbo frames."""

import pytest
from fresh_checkout import ROOT
from scapy.layers.l2 import Ether

from gmanet import InputError, load_network, make_plan
from gmanet.harness.addresses import AddressBook
from gmanet.harness.judging.variety import kinds_delivered, kinds_in
from gmanet.harness.scenarios import burst, flood, rogue
from gmanet.harness.traffic.frames import build_frames, read_headers
from gmanet.harness.traffic.streams import LOST, Envelope, Outcome, Stream
from gmanet.harness.traffic.workload import full_load

NETWORK = load_network(ROOT / "examples/offices.yaml")
PLAN = make_plan(NETWORK)


def between(workload, src="head_office", dst="uplink"):
    return next(stream for stream in workload.streams(PLAN, 4) if (stream.src, stream.dst) == (src, dst))


def test_one_stream_mixes_both_versions_and_leaves_named_ports_unmarked():
    stream = between(full_load(PLAN, 4))
    found = set()
    for frame in build_frames(NETWORK, stream):
        packet, headers = Ether(bytes(frame)).payload, read_headers(frame)
        assert len(frame) == stream.frame_bytes > 8900
        assert headers.dscp == (packet.tos if packet.version == 4 else packet.tc) >> 2
        assert frame[headers.tag_offset :] == bytes(packet.payload.payload)
        found.add((packet.version, packet.payload.name, packet.sport, packet.dport, headers.dscp))
    kinds = [
        ("UDP", 9, 9, 46),
        ("TCP", 9, 5432, 0),
        ("TCP", 5432, 9, 0),
        ("UDP", 9, 5060, 0),
        ("UDP", 5060, 9, 0),
    ]
    assert found == {(version, *kind) for version in (4, 6) for kind in kinds}


def test_a_default_route_forges_the_prefixes_inside_it_in_both_versions():
    stream = between(rogue.workload(PLAN, 4, half=1), "uplink", "database")
    sources = {Ether(bytes(frame)).payload.src for frame in build_frames(NETWORK, stream)[2::3]}
    assert "uplink" not in map(AddressBook(NETWORK).owner, sources)
    assert any(source.startswith(("10.1.", "10.3.")) for source in sources)
    assert any(":" in source for source in sources)


def test_the_flood_is_ipv6_too_and_has_no_named_port():
    workload = flood.workload(PLAN, 4)
    streams = zip(workload.transfers, workload.streams(PLAN, 4), strict=False)
    envelopes = [each for transfer, stream in streams if not transfer.guaranteed for each in stream.envelopes]
    assert {(each.version, each.ports) for each in envelopes} == {(4, None), (6, None)}


def test_only_what_arrived_counts_as_covered():
    stream = between(burst.workloads(PLAN, 4)[-1])
    assert kinds_delivered(NETWORK, [Outcome(stream, [0.0] * len(stream.envelopes))]) == set(kinds_in(PLAN))
    arrivals_s = [0.0 if each.version == 4 and each.protocol == "udp" else LOST for each in stream.envelopes]
    missing = set(kinds_in(PLAN)) - kinds_delivered(NETWORK, [Outcome(stream, arrivals_s)])
    assert missing == {"IPv6", "IPv6 prefixes", "to TCP 5432", "from TCP 5432"}


def test_an_envelope_that_makes_no_frame_is_refused():
    with pytest.raises(InputError, match="needs one at both ends"):
        Envelope(dst_address="2001:db8::1")
    with pytest.raises(InputError, match=r"frame_bytes .* 86"):
        Stream("a", "b", 46, 60, 1, envelopes=(Envelope("2001:db8::1", "2001:db8::2", "tcp"),))
