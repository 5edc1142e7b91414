"""The sections `domain` and `neighbours`, and a switch's own `domain`."""

import re
from fractions import Fraction
from ipaddress import ip_network

import pytest
from network_samples import DOMAIN_FILE, read_text, refusal

from gmanet import Contract, InputError, load_network
from gmanet.domains import split
from gmanet.topologies import dump_network


def test_every_key_is_read_and_written_back(tmp_path):
    loaded = read_text(tmp_path, "n.yaml", DOMAIN_FILE)
    domain = loaded.domain
    assert (domain.asn, domain.router_id, str(domain.listen)) == (65001, "192.0.2.1", "192.0.2.1:179")
    west, east = domain.neighbours
    assert (west.asn, str(west.peer), west.password_file, west.max_prefixes) == (
        65002,
        "192.0.2.2:179",
        "west.key",
        50,
    )
    assert (west.burst_s, west.accept) == (
        Fraction(1, 5),
        (ip_network("10.2.0.0/16"), ip_network("2001:db8::/32")),
    )
    assert (east.asn, str(east.peer), str(east.listen)) == (
        4200000001,
        "[2001:db8::2]:1179",
        "[2001:db8::1]:179",
    )
    assert loaded.network is domain.network and not loaded.warnings
    assert [(host.name, host.port) for host in loaded.network.borders] == [("west", 3), ("east", 2)]
    assert read_text(tmp_path, "again.yaml", dump_network(domain)).domain == domain
    assert read_text(tmp_path, "us.yaml", DOMAIN_FILE.replace("neighbours", "neighbors")).domain == domain
    with pytest.raises(InputError, match="write the Domain"):
        dump_network(loaded.network)


def test_a_domain_without_hosts_gets_none_by_default(tmp_path):
    text = "domain: {asn: 1, router_id: 1.1.1.1, listen: 127.0.0.1}\nswitches: [a]\n"
    assert read_text(tmp_path, "n.yaml", text).network.hosts == ()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("asn: 65001", "asn: 1.10", "1: domain: asn: '1.10' is not an AS number"),
        ("asn: 65001", "asn: 4294967296", "1: domain: asn: '4294967296' is not an AS number"),
        ("asn: 65001", "asn: 23456", "1: domain: asn: '23456' is not an AS number"),
        (
            "router_id: 192.0.2.1",
            "router_id: 224.0.0.1",
            "1: domain: router_id: '224.0.0.1' is not a router id",
        ),
        ("router_id: 192.0.2.1, ", "", "1: domain: 'router_id' is missing"),
        ("router_id: 192.0.2.1", "router_id: 0.0.0.0", "1: domain: router_id: '0.0.0.0' is not a router id"),
        ("192.0.2.1:179", "0.0.0.0:179", "1: domain: listen: '0.0.0.0:179' is not one machine's IP address"),
        ("192.0.2.1:179", "179", "1: domain: listen: '179' is not one machine's IP address"),
        (
            "peer: 192.0.2.2",
            "peer: west.example:179",
            "14: neighbour 'west': peer: 'west.example:179' is not one",
        ),
        ("peer: 192.0.2.2", "peer: 192.0.2.1", "neighbour 'west': its peer has the domain's own address"),
        (
            "peer: 192.0.2.2",
            "peer: '::2'",
            "neighbour 'west': its peer, [::2]:179, has another version of IP",
        ),
        ("asn: AS65002", "asn: 65001", "13: neighbour 'west': 65001 is the domain's own AS number"),
        (
            "10.2.0.0/16",
            "10.2.0.1/16",
            "neighbour 'west': accept: 10.2.0.1/16 has bits set beyond its length",
        ),
        ("10.2.0.0/16", "10.2.0.0/0.0.255.255", "accept: 10.2.0.0/0.0.255.255 has a wildcard mask"),
        (
            "burst: 200ms",
            "burst: 2000s",
            "16: neighbour 'west': burst: the burst of neighbour 'west' must be from",
        ),
        (
            "max_prefixes: 50",
            "max_prefixes: -1",
            "18: neighbour 'west': max_prefixes: '-1' is not a whole number",
        ),
        ("max_prefixes: 50", "max_prefix: 50", "18: neighbour 'west': unknown key 'max_prefix'"),
        ("port: 3", "port: 1", "port 1 of 'zurich' is already used"),
        ("switch: zurich", "switch: zurigo", "10: neighbour 'west': unknown switch 'zurigo'"),
        (
            '"[2001:db8::2]:1179", listen: "2001:db8::1"',
            "192.0.2.2",
            "19: neighbour 'east': 'west' has a session",
        ),
        ("domain:", "# domain:", "neighbours need a 'domain'"),
        ("neighbours:", "neighbors: {x: {}}\nneighbours:", "'neighbours' and 'neighbors' are one section"),
        ("bern: {}", "bern: {domain: x}", "4: a switch's 'domain' is for splitting a whole network"),
        ("bern: {}", "bern: {buffer: 1MB}", "4: a domain cannot fit its bursts to the `buffer` of 'bern'"),
        ("links:", "paths: {k: 2}\nlinks:", "7: a domain has one path for each pair, not 2"),
    ],
)
def test_errors_name_the_line_and_the_cause(tmp_path, old, new, message):
    assert old in DOMAIN_FILE
    assert message in refusal(tmp_path, "n.yaml", DOMAIN_FILE.replace(old, new))


def test_a_filter_may_name_what_no_host_could_have(tmp_path):
    domain = read_text(tmp_path, "n.yaml", DOMAIN_FILE.replace("10.2.0.0/16", "224.0.0.0/4")).domain
    assert domain.neighbours[0].accept[0] == ip_network("224.0.0.0/4")


def test_switches_can_name_their_domains(tmp_path):
    text = "switches:\n  a: {domain: x}\n  b: {domain: y}\n  c: {domain: x}\n"
    network = read_text(tmp_path, "n.yaml", text).network
    assert {name: [*each.network.switch_by_name] for name, each in split(network).domains.items()} == {
        "x": ["a", "c"],
        "y": ["b"],
    }
    assert read_text(tmp_path, "again.yaml", dump_network(network)).network == network
    missing = refusal(tmp_path, "n.yaml", text.replace("{domain: y}", "{}"))
    assert missing == "n.yaml:3: switch 'b': 'domain' is missing, which others have"


def test_the_files_of_a_split_load_back_and_their_speakers_face_each_other(tmp_path):
    parts = split(load_network("ba:16,2"), 4)
    for domain in parts.domains.values():
        assert read_text(tmp_path, "n.yaml", dump_network(domain)).domain == domain
    for (name, neighbour), (far_name, far_neighbour) in parts.far_ends().items():
        far = parts.domains[far_name]
        assert parts.domains[name].neighbour_by_name[neighbour].peer == (
            far.neighbour_by_name[far_neighbour].listen or far.listen
        )


RELATED = """\
domain:
  asn: 1
  router_id: 192.0.2.1
  listen: 192.0.2.1
  require:
    - {from: bank, to: 10.2.0.0/16, rate: 3Mbps}
switches: [a]
hosts:
  bank: {switch: a, capacity: 10Mbps, address: 10.1.0.1}
neighbours:
  west: {switch: a, capacity: 10Mbps, asn: 2, peer: 192.0.2.2, relation: Provider}
  east: {switch: a, capacity: 10Mbps, asn: 3, peer: 192.0.2.3, relation: peer}
"""


def test_relations_and_contracts_are_read(tmp_path):
    loaded = read_text(tmp_path, "n.yaml", RELATED)
    assert [each.relation for each in loaded.domain.neighbours] == ["provider", "peer"]
    assert loaded.domain.require == (Contract("bank", "10.2.0.0/16", 3 * 10**6),)
    assert loaded.network.switches[0].policy.no_transit == (("west", "east"),)
    assert read_text(tmp_path, "again.yaml", dump_network(loaded.domain)).domain == loaded.domain


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Provider", "providr", "11: neighbour 'west': relation: unknown relation 'providr': did you mean"),
        (", relation: peer", "", "12: neighbour 'east': 'relation' is missing, which others have"),
        ("from: bank", "from: bnk", "6: domain: require: unknown host or neighbour 'bnk'"),
        ("10.2.0.0/16", "west", "6: domain: require: to: 'west'"),
        ("10.2.0.0/16", "10.1.0.1", "6: domain: require: 10.1.0.1/32 is this domain's own"),
        ("3Mbps", "0", "6: domain: require: the rate must be above 0"),
        (", rate: 3Mbps", "", "6: domain: require: 'rate' is missing"),
        (
            "3Mbps}",
            "3Mbps}\n    - {from: bank, to: 10.2.0.0/16, rate: 1Mbps}",
            "7: domain: require: the contract",
        ),
    ],
)
def test_a_bad_relation_or_contract_is_refused_at_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_text(tmp_path, "n.yaml", RELATED.replace(old, new))
