"""A domain with real Open vSwitch between FRR and two BIRDs, all in a network namespace of the test's own."""

import os
import re
import signal
import time
from contextlib import ExitStack

import pytest
from bird import Bird
from click.testing import CliRunner
from dummy_switches import changes_sent, eventually, switches_and_controller
from frr import Frr
from own_network import own_network

from gmanet.cli.main import main
from gmanet.controller.web.client import fetch
from gmanet.domains import Offer, Quote, encode
from gmanet.topologies import load_network

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

US, OWN, FAR = "192.0.2.1", "10.1.0.0/16", "10.9.0.0/16"
PORTS = {"frr": 2, "bird": 3, "other": 4}


class Town:
    """We are AS 65001, `frr` is 65002, `bird` 65003 and `other`, a second BIRD, 65004."""

    def __init__(self, stack):
        stack.enter_context(own_network(*(f"192.0.2.{n}" for n in range(1, 5))))
        self.ovs, self.controller = stack.enter_context(switches_and_controller())
        self.frr = Frr(self.ovs.folder, stack, 65002, 65001, "192.0.2.2", US)
        self.bird, self.other = (
            Bird(self.ovs.folder, stack, 65000 + n, 65001, None, f"192.0.2.{n}", US) for n in (3, 4)
        )
        for bird in (self.bird, self.other):
            bird.port = bird.our_port = 179

    @staticmethod
    def file(require="", **neighbours):
        """`neighbours` has the further keys of each."""
        lines = [
            f"domain: {{asn: 65001, router_id: {US}, listen: {US}, require: [{require}]}}",
            "switches: [a]",
            "hosts:",
            f"  bank: {{switch: a, port: 1, capacity: 12Mbps, address: 10.1.0.1, prefixes: [{OWN}]}}",
            "neighbours:",
        ]
        for name, keys in neighbours.items():
            n = PORTS[name]
            place = f"switch: a, port: {n}, capacity: 12Mbps, max_prefixes: 20"
            lines.append(f"  {name}: {{{place}, asn: {65000 + n}, peer: 192.0.2.{n}, {keys}}}")
        return "\n".join(lines)

    def start(self, **settings):
        self.controller.write(self.file(**dict.fromkeys(PORTS, "")))
        self.ovs.build(load_network(self.controller.file))
        self.controller.write(self.file(**settings))
        self.controller.start("--cache-wait", "0.25", "--grace", "0.3")
        self.ovs.point("a", f"tcp:{self.controller.listen}")

    def neighbour(self, name):
        return next(each for each in self.controller.status()["domain"]["neighbours"] if each["name"] == name)

    def settle(self, **prefixes):
        """Until these sessions are up, with so many prefixes each."""

        def settled(status):
            neighbours = status["domain"]["neighbours"]
            seen = {each["name"]: each["prefixes"] for each in neighbours if each["session"] == "established"}
            return status["in_sync"] and status["domain"]["settled"] and prefixes.items() <= seen.items()

        return self.controller.until(settled, 60)

    def exit_for(self, entry, prefix):
        routes = fetch(self.controller.http, "/paths")["routes"]
        return next((r["exit"] for r in routes if r["entry"] == entry and prefix in r["prefixes"]), None)

    def leaves_by(self, address):
        """The neighbours that a packet from the bank to this address comes out at."""

        def sent():
            shown = (self.ovs.ofctl("dump-ports", "a", port) for port in PORTS.values())
            return [re.search(r"tx pkts=\d+, bytes=(\d+)", each)[1] for each in shown]

        before = sent()
        frame = "eth(src=02:00:00:00:00:01,dst=02:00:00:00:00:02),eth_type(0x0800),"
        frame += f"ipv4(src=10.1.0.1,dst={address},proto=17,tos=0,ttl=64,frag=no),udp(src=9,dst=9)"
        self.ovs.run("ovs-appctl", "netdev-dummy/receive", "a-1", frame, "--len", 1000)
        return [name for name, a, b in zip(PORTS, before, sent(), strict=True) if int(b) - int(a) >= 1000]

    def gmanet(self, *args):
        return CliRunner().invoke(main, list(map(str, args)))


@pytest.fixture
def town():
    with ExitStack() as stack:
        yield Town(stack)


def offer(asn, mbps):
    return list(encode(asn, Quote(Offer(mbps * 10**6, 1), 1, 400)))


def test_marks_are_honoured_and_transitive_attributes_go_on(town):
    town.frr.start(
        {
            "10.2.1.0/24": ["community no-export"],
            "10.2.2.0/24": ["community no-advertise"],
            "10.2.3.0/24": ["community local-AS"],
            "10.2.4.0/24": [
                *("community 65002:7", "large-community 65002:1:2 65001:7101:5", "extcommunity rt 65002:9"),
                *("origin egp", "metric 50", "atomic-aggregate", "aggregator as 200009 192.0.2.9"),
            ],
        }
    )
    town.bird.announce({"10.3.0.0/16": ["bgp_otc = 64999", "bgp_origin = ORIGIN_INCOMPLETE"]})
    town.start(frr="", bird="")
    town.settle(frr=4, bird=1)

    shown = eventually(lambda: town.bird.route("10.2.4.0/24"))
    assert dict(re.findall(r"BGP\.(\w+): ?(.*)", shown)) == {
        "origin": "EGP",
        "as_path": "65001 65002",
        "next_hop": US,
        "local_pref": "100",
        "atomic_aggr": "",
        "aggregator": "192.0.2.9 AS200009",
        "community": "(65002,7)",
        "ext_community": "(rt, 65002, 9)",
        "large_community": "(65002, 1, 2)",
    }
    for n in (1, 2, 3):
        assert town.exit_for("bank", f"10.2.{n}.0/24") == "frr" and not town.bird.route(f"10.2.{n}.0/24")
    assert town.neighbour("bird")["announced_prefixes"] == 3
    route = eventually(lambda: town.frr.route("10.3.0.0/16"))
    assert (route["origin"], route["otc"]) == ("incomplete", 64999)
    assert "'frr to bird', 'bird to frr'" in town.gmanet("check", town.controller.file).stderr


def test_traffic_leaves_a_killed_frr_within_its_hold_time(town):
    town.frr.start({FAR: [], "10.2.0.0/16": []}, "timers 3 9")
    town.bird.announce({FAR: ["bgp_path.prepend(64999)"]})
    town.start(frr="", bird="")
    town.settle(frr=2, bird=1)
    eventually(lambda: town.bird.route("10.2.0.0/16") and town.leaves_by("10.9.0.1") == ["frr"])

    town.frr.kill()
    start = time.monotonic()
    eventually(lambda: town.leaves_by("10.9.0.1") == ["bird"], 9)
    print(f"traffic had moved after {time.monotonic() - start:.2f} s")
    eventually(lambda: not town.bird.route("10.2.0.0/16"), 9)
    assert town.neighbour("frr")["session"] == "down"


@pytest.mark.long
def test_traffic_leaves_a_frozen_frr_when_its_hold_time_is_over(town):
    town.frr.start({FAR: []}, "timers 3 9")
    town.bird.announce({FAR: ["bgp_path.prepend(64999)"]})
    town.start(frr="", bird="")
    town.settle(frr=1, bird=1)
    eventually(lambda: town.leaves_by("10.9.0.1") == ["frr"])
    town.frr.process.send_signal(signal.SIGSTOP)
    start = time.monotonic()
    # ExaBGP counts whole seconds, and waits for one more than the hold time.
    eventually(lambda: town.leaves_by("10.9.0.1") == ["bird"], 9 + 2)
    print(f"traffic had moved after {time.monotonic() - start:.2f} s")


@pytest.mark.long
def test_stale_routes_go_when_a_neighbour_returns_without_the_forwarding_bit(town):
    routes = {FAR: [], "10.3.0.0/16": []}
    town.bird.announce(routes)
    town.start(bird="")
    before = changes_sent(town.settle(bird=2))
    town.bird.kill()
    eventually(lambda: town.neighbour("bird")["session"] == "restarting")
    town.bird.announce(routes, recovering=True)
    assert changes_sent(town.settle(bird=2)) == before

    town.bird.kill()
    eventually(lambda: town.neighbour("bird")["session"] == "restarting")
    assert "has not preserved" not in town.controller.log()
    town.bird.announce({FAR: []})
    town.settle(bird=1)
    assert "bird has not preserved its forwarding" in town.controller.log()


@pytest.mark.long
def test_customers_peers_and_providers(town):
    town.frr.start({FAR: [], "10.8.0.0/16": [], "10.2.0.0/16": []}, "local-role provider")
    town.bird.settings = "local role peer;"
    town.bird.announce({FAR: [], "10.8.0.0/16": ["bgp_path.prepend(64999)"], "10.3.0.0/16": []})
    town.other.announce(
        {FAR: ["bgp_path.prepend(64999)"], "10.4.0.0/16": [], "10.5.0.0/16": ["bgp_otc = 64999"]}
    )
    town.start(frr="relation: provider", bird="relation: peer", other="relation: customer")
    town.settle(frr=3, bird=3, other=2)

    assert (town.exit_for("bank", FAR), town.exit_for("bank", "10.8.0.0/16")) == ("other", "bird")
    eventually(lambda: town.leaves_by("10.9.0.1") == ["other"])
    eventually(lambda: town.frr.route("10.4.0.0/16") and "otc: 65001" in town.bird.route("10.4.0.0/16"))
    eventually(lambda: "otc: 65002" in town.other.route("10.2.0.0/16"))
    eventually(lambda: "otc: 65003" in town.other.route("10.3.0.0/16"))
    assert not (town.frr.route("10.3.0.0/16") or town.bird.route("10.2.0.0/16"))
    assert "otc" not in town.frr.route(OWN) and town.exit_for("frr", "10.3.0.0/16") is None
    assert town.neighbour("other")["problems"] == [
        "10.5.0.0/16 is refused: it has leaked: AS 64999 has marked it for customers only"
    ]
    assert "relation" not in town.gmanet("check", town.controller.file).stderr


@pytest.mark.long
def test_a_hung_speaker_is_replaced_within_the_shortest_hold_time(town):
    town.frr.start({"10.2.0.0/16": []}, "timers 3 9")
    town.bird.settings = "hold time 9;"
    town.bird.announce({"10.3.0.0/16": []})
    town.start(frr="", bird="")
    status = town.settle(frr=1, bird=1)
    eventually(lambda: town.bird.route(OWN) and town.frr.route(OWN))

    os.kill(status["domain"]["speaker"]["pid"], signal.SIGSTOP)
    end = time.monotonic() + 12
    while time.monotonic() < end:
        assert town.bird.route(OWN) and town.frr.route(OWN)
        time.sleep(0.1)
    again = town.settle(frr=1, bird=1)
    assert (again["domain"]["speaker"]["starts"], changes_sent(again)) == (2, changes_sent(status))
    assert "was silent for 2.25 s" in town.controller.log()


@pytest.mark.long
def test_sessions_outlast_a_filters_edit_and_other_neighbours_coming_and_going(town):
    town.frr.start({"10.2.0.0/16": []})
    town.bird.import_filter = "none"
    town.bird.announce({})
    town.other.announce({"10.4.0.0/16": []})
    town.start(frr="", bird="")
    town.settle(frr=1, bird=0)
    eventually(lambda: re.search(r"Import updates: +3 ", town.bird.ask("show protocols all gmanet")))
    town.bird.import_filter = "all"
    town.bird.announce({})
    eventually(lambda: town.bird.route(OWN) and town.bird.route("10.2.0.0/16"))
    heard = town.frr.session()["messageStats"]["updatesRecv"]
    town.frr.ask(f"clear bgp {US} soft in")
    eventually(lambda: town.frr.session()["messageStats"]["updatesRecv"] > heard)

    town.controller.reload(town.file(frr="", bird="", other=""))
    town.settle(frr=1, bird=0, other=1)
    eventually(lambda: town.frr.route("10.4.0.0/16") and town.other.route(OWN))
    town.controller.reload(town.file(frr="", bird="", other="listen: 192.0.2.99"))
    assert "cannot listen for BGP at 192.0.2.99" in town.controller.status()["reload"]["error"]
    town.controller.reload(town.file(frr="", bird=""))
    eventually(lambda: not (town.frr.route("10.4.0.0/16") or town.other.route(OWN)), 20)

    assert town.settle(frr=1, bird=0)["domain"]["speaker"]["starts"] == 1
    assert not re.search("with (frr|bird) has ended", town.controller.log())
    assert town.frr.session()["connectionsDropped"] == 0 and town.frr.route(OWN)


@pytest.mark.long
def test_a_new_session_is_not_told_what_was_withdrawn_in_between(town):
    town.frr.start({"10.2.0.0/16": []})
    town.bird.announce({})
    town.start(frr="", bird="")
    eventually(lambda: town.bird.route("10.2.0.0/16"))
    town.bird.kill()
    eventually(lambda: town.neighbour("bird")["session"] == "restarting")
    town.frr.kill()
    eventually(lambda: town.neighbour("frr")["session"] == "down")
    town.bird.announce({})
    town.settle(bird=0)
    eventually(lambda: town.bird.route(OWN) and town.bird.route("10.1.0.1/32"))
    assert re.search(r"Import updates: +2 ", town.bird.ask("show protocols all gmanet"))


@pytest.mark.long
def test_a_wrong_or_missing_key_gets_a_hint(town):
    (town.ovs.folder / "key").write_text("wrong")
    town.frr.start({}, "password right")
    town.bird.password = "right"
    town.bird.announce({})
    town.start(frr="password_file: key", bird="")
    town.controller.until_in_sync()
    with pytest.raises(AssertionError):
        eventually(lambda: town.neighbour("frr")["session"] != "down", 3)
    shown = town.gmanet("status", "--http", town.controller.http).stdout
    assert re.search("frr: .* check that its TCP MD5 key is the one in key\n", shown)
    assert re.search("bird: .* expects a TCP MD5 key, give it a password_file\n", shown)

    (town.ovs.folder / "key").write_text("right")
    town.controller.reload(town.file(frr="password_file: key", bird="password_file: key"))
    assert [each["hint"] for each in town.settle(frr=0, bird=0)["domain"]["neighbours"]] == [None, None]
    town.bird.password = None
    town.bird.announce({FAR: []})
    town.controller.reload(town.file(frr="password_file: key", bird=""))
    town.settle(frr=0, bird=1)
    assert "with frr has ended" not in town.controller.log()


def test_a_contract_breaks_when_its_prefix_falls_back_to_an_ordinary_router(town):
    def verdict():
        return town.gmanet("status", "--http", town.controller.http)

    town.frr.start({FAR: []})
    town.bird.announce({FAR: offer(65003, 30)})
    town.start(require="{from: bank, to: 10.9.1.0/24, rate: 3Mbps}", frr="", bird="")
    (contract,) = town.settle(frr=1, bird=1)["domain"]["contracts"]
    assert (contract["metered_bps"], verdict().exit_code) == (6_000_000, 0)

    town.bird.announce({})
    town.settle(frr=1, bird=0)
    assert (town.exit_for("bank", FAR), verdict().exit_code) == ("frr", 1)
    assert "Broken contracts:\n  bank to 10.9.1.0/24 requires 3 Mbps, and gets 0 bps" in verdict().stdout
