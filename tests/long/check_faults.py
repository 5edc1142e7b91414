"""`verify` passes no harmful fault of a seeded generator, and fails no network that is in order.

One lab is sent just the packets that a fault is aimed at, which shows whether it does harm. Another is
verified, with no such hint. GMANET_FAULTS (100) is the number of harmful faults, and GMANET_RUNS (30) that of
clean runs.
"""

import os
from collections import Counter
from itertools import count, permutations

import pytest
from random_faults import random_fault

from gmanet import load_network, open_lab, verify
from gmanet.allocation import Host, Link, Switch, build_network
from gmanet.harness import Stream, run_scenario
from gmanet.harness.audit import audit_reach
from gmanet.harness.scenarios import find_scenario
from gmanet.harness.scenarios.scenario import Trial
from gmanet.harness.traffic.streams import Envelope

pytestmark = pytest.mark.lab

PLACES = (("a", 1), ("a", 2), ("b", 1), ("c", 1))
NETWORK = build_network(
    [Switch(name) for name in "abc"],
    [Link(a, b, 10**6, 10**6, a_port=3, b_port=4) for a, b in ("ab", "bc", "ca")],
    [
        Host(f"h{n}", switch, 10**6, 10**6, port, f"10.0.0.{n}", address6=f"fd00::{n}")
        for n, (switch, port) in enumerate(PLACES, 1)
    ],
)


def does_harm(lab, packets):
    """Whether any pair's packets of this class fail to arrive once, whole, and as they should be marked."""
    version, protocol, dscp, _, port = packets
    pairs = list(permutations(NETWORK.hosts, 2))
    address = {host: host.address if version == 4 else host.address6 for host in NETWORK.hosts}
    if protocol in ("icmp", "arp"):
        pings = [
            lab.spawn(
                src.name,
                ["sh", "-c", f"ip neigh flush all; ping -c2 -i.1 -W1 -Q {4 * (dscp or 0)} {address[dst]}"],
            )
            for src, dst in pairs
        ]
        shown = [lab.wait(ping).stdout for ping in pings]
        return any("100% packet loss" in text or "DUP" in text for text in shown)
    streams = [
        Stream(src.name, dst.name, code, 200, 0.1, envelopes=(envelope,))
        for src, dst in pairs
        for envelope in [Envelope(address[src], address[dst], protocol or "udp", (9, port or 9))]
        for code in ((0, 46) if dscp is None else (dscp,))
    ]
    return any(each.lost or each.astray or each.altered for each in lab.measure(streams, 0.2).outcomes)


def traffic_alone_fails(lab):
    return bool(audit_reach(lab)) or any(
        verdict == "fail" for _, (verdict, _) in find_scenario("full").run(Trial(lab, lab.plan(), 1))
    )


def test_no_harmful_fault_passes():
    wanted, tally, passed = int(os.environ.get("GMANET_FAULTS", 100)), Counter(), []
    with open_lab(NETWORK) as witness, open_lab(NETWORK) as lab:
        for seed in count():
            fault = random_fault(seed, NETWORK)
            assert not does_harm(witness, fault.packets), "without the fault, these packets must arrive"
            kind = "impossible here" if not fault.plant(witness) else "harmless"
            kind = "harmful" if kind == "harmless" and does_harm(witness, fault.packets) else kind
            fault.remove(witness)
            tally[kind] += 1
            if kind == "harmful":
                assert fault.plant(lab)
                result, by_traffic = run_scenario(lab, "full", 1), traffic_alone_fails(lab)
                fault.remove(lab)
                tally.update([fault.tool, fault.deed, *["seen by traffic alone"] * by_traffic])
                passed += [fault] * (result.verdict != "fail")
                print(seed, fault, result.verdict, "" if by_traffic else "(by the audit only)", result.reason)
            if tally["harmful"] == wanted:
                break
        print(dict(tally))
        assert not passed
        assert run_scenario(lab, "full", 1).verdict != "fail"


@pytest.mark.parametrize("run", range(int(os.environ.get("GMANET_RUNS", 30))))
def test_a_network_in_order_passes(run):
    result = verify(load_network(f"ba:{4 + run % 5},2,{run}"), duration_s=2)
    assert result.verdict == "pass", result.summary
