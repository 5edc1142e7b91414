"""`address6`, `prefixes`, `paths.traffic` and `mtu` in the network file."""

import pickle
from dataclasses import replace

import pytest
import yaml
from network_samples import ADDRESSED_FILE, read_text, refusal

from gmanet import Host, InputError, PathOptions, Service, Switch, build_network, dump_network, make_plan


def edited(folder, old="", new=""):
    assert old in ADDRESSED_FILE
    return read_text(folder, "n.yaml", ADDRESSED_FILE.replace(old, new))


def test_the_keys_arrive_in_their_plain_spelling(tmp_path):
    read = edited(tmp_path)
    bank, uplink = read.network.hosts
    assert (bank.address6, bank.prefixes) == (
        "2001:db8::1",
        ("10.1.0.0/16", "2001:db8:1::/48", "10.2.0.7/32"),
    )
    assert uplink.prefixes == ("0.0.0.0/0", "::/0", "10.1.2.0/24")
    assert read.network.paths.traffic == (Service("tcp", 5432), Service("udp", 5060), Service("udp", 5061))
    assert (read.network.mtu, read.network.max_frame_bytes, read.warnings) == (9000, 9014, ())


def test_an_address_that_looks_like_a_number_in_base_60_stays_text(tmp_path):
    network = edited(tmp_path, "2001:DB8:0::1", "2001:1:2:3:4:5:6:7").network
    assert yaml.safe_load(dump_network(network))["hosts"]["bank"]["address6"] == "2001:1:2:3:4:5:6:7"


@pytest.mark.parametrize("min_burst", ["", "  min_burst: 20kB\n"])
def test_every_copy_keeps_them(tmp_path, min_burst):
    network = edited(tmp_path, "  min_burst: 20kB\n", min_burst).network
    for copy in (
        read_text(tmp_path, "again.yaml", dump_network(network)).network,
        network.scaled(2).scaled(0.5),
        network.with_paths(2).with_paths(1),
        pickle.loads(pickle.dumps(network)),
    ):
        assert (copy, copy.min_burst_bytes) == (network, 20_000 if min_burst else 18_028)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("10.1.0.0/16", "10.1.0.0/33", 10, "'10.1.0.0/33' is not a prefix such as"),
        ("10.1.0.0/16", "10.1/16", 10, "is not a prefix"),
        ("10.1.0.0/16", "", 10, "is not a prefix"),
        ("10.1.0.0/16", "10.1.2.3/16", 10, "write 10.1.0.0/16, or 10.1.2.3/32 for that address alone"),
        ("10.1.0.0/16", "10.1.0.0/0.0.255.255", 10, "has a wildcard mask: write 10.1.0.0/16"),
        ("10.1.0.0/16", "239.1.0.0/16", 10, "lies in 224.0.0.0/3, which is never routed"),
        ("10.1.0.0/16", "0.0.0.0", 10, "lies in 0.0.0.0/8"),
        ("10.1.0.0/16", "fd01::", 10, "YAML needs quotes"),
        ("10.2.0.7", "10.1.0.0/255.255.0.0", 12, "prefix '10.1.0.0/16' is already used by host 'bank'"),
        ("10.2.0.7", "10.0.0.1/32", 12, "address '10.0.0.1' is already used by host 'bank'"),
        (
            "10.1.2.0/24",
            "10.1.0.0/16",
            13,
            "host 'uplink': prefix '10.1.0.0/16' is already used by host 'bank'",
        ),
        ("fd00::2", "2001:db8::0:1", 13, "address '2001:db8::1' is already used by host 'bank'"),
        ('address6: "fd00::2", ', "", 13, "::/0 is reached through the host's IPv6 address"),
        ('"::/0"', "::/0", 13, 'write "::/0"'),
        ("2001:DB8:0::1", "fd01::", 8, 'write "fd01::"'),
        ("2001:DB8:0::1", "fe80::1", 8, "lies in fe80::/10"),
        ("2001:DB8:0::1", "fd01::1%eth0", 8, "has a zone"),
        ("2001:DB8:0::1", "::ffff:10.0.0.9", 8, "is IPv4-mapped"),
        ("2001:DB8:0::1", "fd01::1/64", 8, "leave out the length"),
        ("2001:DB8:0::1", "10.0.0.9", 8, "it belongs under 'address'"),
        ("10.0.0.1", "fd01::1", 7, "it belongs under 'address6'"),
        ("- 10.2.0.7", "\n      ".join(f"- 10.3.0.{n}" for n in range(255)), 9, "more than the limit of 256"),
        ("5432", "0", 17, "'0' is not a port number from 1 to 65535"),
        ("5432", "65536", 17, "from 1 to 65535, not 65536"),
        ("5432", "https", 17, "is not a port number"),
        ("5432", "5000-5100", 17, "is a range"),
        ("5432", "[]", 17, "lists no port"),
        ("5432", "", 17, "'tcp' is missing"),
        ("5432", "null", 17, "is not a port number"),
        ("5432", str(list(range(1, 64))), 16, "65 ports are more than the limit of 64"),
        ("{tcp: 5432}", "5432", 17, "as in {tcp: 5432}"),
        ("tcp", "icmp", 17, "unknown key 'icmp'"),
        ("5061", "5060", 18, "UDP port 5060 is listed twice"),
        ("9000", "jumbo", 1, "not a whole number"),
        ("9000", "90000", 1, "from 576 to 16000"),
        ("9000", "1279", 1, "IPv6 needs 1280, and host 'bank' has an 'address6'"),
        ("20kB", "9013B", 15, "a full frame has to fit, and the mtu is 9000"),
        ("20kB", "3028B", 15, "from 9014 to"),
        ("12MB", "9kB", 2, "a full frame has to fit, and the mtu is 9000"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_one_mistake_gives_one_error_with_line_and_cause(tmp_path, old, new, line, cause):
    message = refusal(tmp_path, "n.yaml", ADDRESSED_FILE.replace(old, new))
    assert message.startswith(f"n.yaml:{line}: ")
    assert cause in message
    assert "\n" not in message


def test_a_default_address_moves_aside_for_a_single_one(tmp_path):
    assert edited(tmp_path, "10.2.0.7", "10.0.0.2").network.hosts[1].address == "10.0.0.3"


def test_a_default_address_in_another_hosts_subnet_is_warned_of(tmp_path):
    (warning,) = edited(tmp_path, "10.2.0.7", "10.0.0.0/24").warnings
    assert "n.yaml:13: host 'uplink' has no 'address' and gets 10.0.0.2" in warning
    assert "out of 10.0.0.0/24 of host 'bank'" in warning


def test_a_program_gets_the_same_checks():
    network = build_network([Switch("a")], [], [Host("h", "a", 1000, 1000)])
    for wrong, cause in (
        (replace(network, mtu="9000"), "the mtu must be a whole number"),
        (replace(network, paths=PathOptions(traffic=[Service("sctp", 1)])), "unknown protocol 'sctp'"),
        (replace(network, hosts=[replace(network.hosts[0], prefixes=[None])]), "is not a prefix"),
    ):
        with pytest.raises(InputError, match=cause):
            make_plan(wrong)


@pytest.mark.parametrize(("kbps", "burst_kbit"), [(500, 145), (5000, 73 + 500)])
def test_the_mtu_sizes_bursts_and_shapers(kbps, burst_kbit):
    hosts = [Host(name, "a", 1000 * kbps, 1000 * kbps) for name in "xy"]
    plan = make_plan(build_network([Switch("a")], [], hosts, mtu=9000))
    assert {path.burst_kbit for path in plan.paths} == {burst_kbit}
    assert {(link.frame_bytes, link.credit_bytes) for link in plan.links} == {(9014, 18_028)}
