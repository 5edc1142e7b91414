"""Real faults under real traffic: `status` names each within 30 s, and names nothing where there is none.

GMANET_CALM_S is how long the load without faults lasts, 600 unless it is set. With `-n 4`, the other checks
run meanwhile.
"""

import os
import time
from fractions import Fraction
from itertools import cycle

import pytest
from with_lanes import drained, lane, requiring

from gmanet.allocation import Contract, Host, Link, PathOptions, Switch, build_network
from gmanet.harness import Stream, open_lab
from gmanet.topologies import dump_network

pytestmark = pytest.mark.lab

WITHIN_S = 30
# A reload is over once its queues have been applied, and the next sync has read that.
RELOADS_APART_S, RELOAD_S = 30, 22
NETWORK = build_network(
    [Switch("s1", 1), Switch("s2", 2), Switch("s3", 3)],
    [
        Link(a, b, 5 * 10**6, 5 * 10**6, a_port=a_port, b_port=b_port)
        for a, a_port, b, b_port in (
            ("s1", 3, "s2", 2),
            ("s1", 4, "s2", 3),
            ("s2", 4, "s3", 2),
            ("s1", 5, "s3", 3),
        )
    ],
    [
        Host(name, switch, 10**7, 10**7, port=port, address=f"10.0.0.{n}")
        for name, switch, port, n in (
            ("a", "s1", 1, 1),
            ("d", "s1", 2, 4),
            ("b", "s2", 1, 2),
            ("c", "s3", 1, 3),
        )
    ],
    PathOptions(require=(Contract("a", "c", 10_000),)),
)


def shell(lab, node, script):
    done = lab.run(node, ["sh", "-ec", script])
    assert done.returncode == 0, done.stderr


def load(lab, seconds, share=0.9, floods=()):
    """Every path at a share of its rate, and these pairs' best effort at more than a link carries."""
    paths = lab.plan().paths
    streams = [Stream.at_rate(p.src, p.dst, p.dscp, share * 1000 * p.meter_kbps, seconds) for p in paths]
    lab.start_traffic([*streams, *(Stream.at_rate(*pair, 0, 8e6, seconds) for pair in floods)], seconds)


def named(lab, *wanted):
    """Wait until there is a problem of each kind at its place, and print how long each took."""
    start, left = time.monotonic(), list(wanted)
    while left:
        problems = lab.status()["problem_details"]
        assert time.monotonic() < start + WITHIN_S, (left, problems)
        for kind, place in list(left):
            for each in problems:
                if each["kind"] == kind and place.items() <= each["place"].items():
                    print(f"{time.monotonic() - start:4.1f} s: {each['text']}")
                    left.remove((kind, place))
                    break
        time.sleep(0.5)
    assert not lab.status()["healthy"]


def test_faults_on_links_are_named_and_their_end_is_logged():
    with open_lab(NETWORK) as lab:
        load(lab, 200, floods=[("b", "c")])
        time.sleep(4)
        lossy, small, unqueued = lab.device("s1", 3), lab.device("s1", 5), lab.device("s2", 4)
        hook = f'type filter hook egress device "{lossy}" priority 0'
        chain = f"chain lossy {{ {hook}; numgen random mod 100 < 5 drop; }}"
        shell(lab, "s1", f"nft 'table netdev fault {{ {chain}; }}'")
        shell(lab, "s1", f"ip link set {small} mtu 1400; ip link set {lab.device('s3', 3)} mtu 1400")
        shell(lab, "s2", f"tc qdisc replace dev {unqueued} root handle 9: tbf rate 5mbit burst 10k limit 30k")
        lab.ofctl("s1", "add-flow", "in_port=1,ip,nw_dst=10.0.0.4,actions=output:2")
        named(
            lab,
            ("foreign_flow", {"switch": "s1", "port": 1}),
            ("link_loss", {"switch": "s1", "link": "s1:3-s2:2"}),
            ("link_mtu", {"link": "s1:5-s3:3"}),
            ("link_loss", {"switch": "s2", "link": "s2:4-s3:2"}),
        )
        places = {
            (each["place"]["switch"], each["place"]["port"]) for each in lab.status()["problem_details"]
        }
        assert not places & {("s2", 2), ("s3", 2), ("s1", 4), ("s2", 3)}, "these lose nothing"
        shell(lab, "s1", "nft delete table netdev fault")
        shell(lab, "s1", f"ip link set {small} mtu 1500; ip link set {lab.device('s3', 3)} mtu 1500")
        lab.ofctl("s1", "del-flows", "cookie=0/-1")
        ended = ("[foreign_flow]: s1", "[link_loss]: link s1:3-s2:2", "[link_mtu]: link s1:5-s3:3")
        deadline = time.monotonic() + 120
        while not all(f" s {words}" in lab.controller_log() for words in ended):
            assert time.monotonic() < deadline, lab.controller_log()
            time.sleep(1)
        lab.finish_traffic(stop=True)


def test_faults_at_hosts_and_spanning_tree_are_named():
    with open_lab(NETWORK) as lab:
        lab.reload(dump_network(NETWORK))  # As text, or the lab would leave the contract out.
        time.sleep(6)
        ports = [f"set Interface {lab.device('s1', old)} ofport_request={3 - old}" for old in (1, 2)]
        shell(lab, "s1", f"ovs-vsctl {' -- '.join(ports)}")
        shell(lab, "c", f"ip link set {lab.device('c', 0)} down")
        lab.run("b", ["ping", "-c", "1", "-W", "1", "10.0.0.99"])
        named(
            lab,
            ("host_down", {"host": "c", "switch": "s3", "port": 1}),
            ("contract_broken", {"src": "a", "dst": "c"}),
            ("unreachable", {"host": "b"}),
            ("host_misplaced", {"host": "a", "switch": "s1", "port": 2}),
            ("host_misplaced", {"host": "d", "switch": "s1", "port": 1}),
        )
        shell(lab, "s1", "for b in s1 s2 s3; do ovs-vsctl set Bridge $b rstp_enable=true; done")
        named(lab, ("link_blocked", {}))
        for each in lab.status()["problem_details"]:
            if each["kind"] == "link_blocked":
                device = lab.device(each["place"]["switch"], each["place"]["port"])
                state = lab.run("s1", ["ovs-vsctl", "get", "Port", device, "rstp_status:rstp_port_state"])
                assert state.stdout.strip() == "Discarding", each


def test_a_contracts_counters_agree_with_the_receiver_across_a_failover_and_a_reload():
    with open_lab(NETWORK) as lab:
        lab.reload(dump_network(NETWORK))
        time.sleep(4)
        path = next(path for path in lab.plan().paths if (path.src, path.dst) == ("a", "c"))
        rates = ((path.dscp, 1200 * path.meter_kbps), (0, 100_000))
        lab.start_traffic([Stream("a", "c", dscp, 200, 1600 / rate) for dscp, rate in rates], 16)
        time.sleep(4)
        lab.set_link(3, False)
        time.sleep(4)
        lab.set_link(3, True)
        lab.reload(dump_network(NETWORK.scaled(0.9)), wait=False)
        marked, plain = lab.finish_traffic().outcomes
        time.sleep(5)
        counted = lab.status()["contracts"][0]["counters"]
    frames = {fate: amount["frames"] for fate, amount in counted.items() if fate != "since"}
    print(f"{frames}; the hosts sent {marked.sent} and {plain.sent}, and received {marked.received}")
    assert frames["delivered"] == pytest.approx(marked.received, rel=0.01)
    assert frames["admitted"] + frames["dropped"] == pytest.approx(marked.sent, rel=0.01)
    assert frames["unmarked"] == pytest.approx(plain.sent, rel=0.01)
    assert frames["admitted"] == pytest.approx(marked.received, rel=0.01)
    assert frames["dropped"] > 0.1 * marked.sent


def reload_and_apply(lab, network):
    """As the manual has it: a plan with other buffers leaves the queues stale until `bridge` has run."""
    lab.reload(network, wait=False)
    bridge = 'gmanet bridge "$GMANET_NETWORK" $name --datapath user --apply'
    return lab.spawn("s1", ["sh", "-ec", f"for name in s1 s2 s3; do {bridge}; done"])


def test_full_load_with_floods_and_reloads_is_no_problem():
    seconds = float(os.environ.get("GMANET_CALM_S", 600))
    network = requiring(NETWORK, lane("a", "c", 0.2, protect=True, dscp=20, delay_s=Fraction(1)))
    files = cycle((network.scaled(0.98), network, drained(network, "s1-s3"), network))
    with open_lab(network) as lab:
        load(lab, seconds, share=1.2, floods=[("a", "b"), ("b", "c"), ("c", "d")])
        start, applies, kinds = time.monotonic(), [], set()
        while (elapsed := time.monotonic() - start) < seconds:
            if RELOADS_APART_S * (len(applies) + 1) < elapsed < seconds - RELOAD_S:
                applies.append(reload_and_apply(lab, next(files)))
            status = lab.status()
            found = {each["kind"] for each in status["problem_details"]}
            kinds |= found
            if applies and elapsed < RELOADS_APART_S * len(applies) + RELOAD_S:
                assert {each["queues"]["state"] for each in status["switches"]} <= {"ok", "stale"}
                found -= {"changing", "queues"}
            assert not found, (elapsed, status["problem_details"])
            time.sleep(0.5)
        floods = lab.finish_traffic().outcomes[-3:]
        assert not [done.stderr for done in map(lab.wait, applies) if done.returncode]
    sent = sum(way["guaranteed"]["sent"] for link in status["links"] for way in link["directions"])
    print(f"{seconds:g} s, {len(applies)} reloads, {sent:,} guaranteed frames compared: {kinds}")
    assert sent and all(flood.lost for flood in floods)
    assert status["reload"]["succeeded"] == len(applies) > 0
