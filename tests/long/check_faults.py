"""`verify` passes no harmful fault of a seeded generator, and fails no network that is in order.

One lab is sent just the packets that a fault is aimed at, which shows whether it does harm. Another is
verified, with no such hint. GMANET_FAULTS (100) is the number of harmful faults, and GMANET_RUNS (30) that of
clean runs.
"""

import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice, permutations, repeat

import pytest
from random_faults import DEEDS, TOOLS, random_fault

from gmanet import load_network, open_lab, verify
from gmanet.allocation import Host, Link, Switch, build_network
from gmanet.harness import Stream, run_scenario
from gmanet.harness.audit import audit_again
from gmanet.harness.traffic.streams import Envelope

pytestmark = pytest.mark.lab

# They mostly wait for packets that do not come.
PAIRS_OF_LABS = 3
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


def harmful_faults(witness, seeds, tally):
    """Those that harm their packets, which arrive again once the fault is gone."""
    for seed in seeds:
        fault = random_fault(seed, NETWORK)
        kind = "impossible here" if not fault.plant(witness) else "harmless"
        kind = "harmful" if kind == "harmless" and does_harm(witness, fault.packets) else kind
        fault.remove(witness)
        tally[kind] += 1
        if kind == "harmful":
            assert not does_harm(witness, fault.packets), "without the fault, these packets must arrive"
            yield seed, fault


def try_faults(share, wanted):
    """One pair of labs takes its share of the seeds, and of the harmful faults that are `wanted`."""
    tally = Counter()
    with open_lab(NETWORK) as witness, open_lab(NETWORK) as lab:
        faults = harmful_faults(witness, count(share, PAIRS_OF_LABS), tally)
        for seed, fault in islice(faults, len(range(share, wanted, PAIRS_OF_LABS))):
            assert fault.plant(lab)
            result = run_scenario(lab, "full", 1)
            fault.remove(lab)
            assert audit_again(lab, with_stacks=False) is None, "or the next would fail for this one's sake"
            is_seen = any(path.received != path.sent for path in result.paths)
            tally.update([fault.tool, fault.deed, result.verdict, *["lost frames in `full`"] * is_seen])
            print(seed, fault, result.verdict, result.reason)
        assert run_scenario(lab, "full", 1).verdict != "fail"
    return tally


def test_no_harmful_fault_passes():
    wanted = int(os.environ.get("GMANET_FAULTS", 100))
    with ThreadPoolExecutor(PAIRS_OF_LABS) as pool:
        tally = sum(pool.map(try_faults, range(PAIRS_OF_LABS), repeat(wanted)), Counter())
    print(dict(tally))
    assert tally["fail"] == tally["harmful"] == wanted
    assert wanted < 100 or all(tally[kind] for kind in (*TOOLS, *DEEDS))


@pytest.mark.parametrize("run", range(int(os.environ.get("GMANET_RUNS", 30))))
def test_a_network_in_order_passes(run):
    result = verify(load_network(f"ba:{4 + run % 5},2,{run}"), duration_s=2)
    assert result.verdict == "pass", result.summary
