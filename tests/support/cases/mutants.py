"""Faults to plant in a copy of the source. Each edit is (file, old text, new text)."""

from typing import NamedTuple

from fresh_checkout import ROOT
from small_networks import data_centres_and_branches

from gmanet import dump_network

MESH = "ba:6,2"
NETWORKS = {
    "slow sites": dump_network(data_centres_and_branches()),
    "offices": (ROOT / "examples/offices.yaml").read_text(),
    "calls": (ROOT / "examples/calls.yaml").read_text(),
    "operators": (ROOT / "examples/operators.yaml").read_text(),
    # A link that the paths fill, and a host that has no guarantee.
    "full link": """
switches:
  a: {policy: {x: {b: 6Mbps}, y: {b: 4Mbps}}}
  b: {policy: {a: {z: 10Mbps}}}
hosts:
  x: {switch: a, capacity: 20Mbps}
  y: {switch: a, capacity: 20Mbps}
  guest: {switch: a, capacity: 20Mbps}
  z: {switch: b, capacity: 20Mbps}
links: [{between: [a, b], capacity: 10Mbps}]
""",
}

FLOWS, QUEUES = "enforcement/pipeline/flows.py", "devices/queues.py"
ADMISSION, NEIGHBOURS = "enforcement/pipeline/admission.py", "enforcement/pipeline/neighbours.py"
INGRESS = "enforcement/ingress.py"
RATES, SOURCE = "allocation/table/rates.py", "controller/network_source.py"
MARKS = "enforcement/pipeline/marks.py"
# A flow that takes a host's frame with marks for one in transit. The port's queues go by its code point.
BELIEVING_HEADERS = (
    "        marked = match(in_port=host.port, eth_src=header.marks_match(0, 0))\n"
    "        yield Flow(0, SPECIFIC, marked, FIXED_COOKIE, (write_metadata(0),), Table.TRANSIT)\n"
)


class Mutant(NamedTuple):
    """`words` are in the summary, so that a mutant which fails for another reason is noticed."""

    edits: list[tuple[str, str, str]]
    words: str
    network: str = MESH
    verdict: str = "fail"


def controller_alone(change):
    """An edit by which the controller enforces `change` of each `path`, while `verify` has the true plan."""
    wrapper = f"""
def replan(network, earlier):
    from dataclasses import replace
    import gmanet

    plan = gmanet.make_plan(network)
    other = {{(path.src, path.dst): path for path in gmanet.reroute(plan, {{0}}).paths}}
    return replace(plan, paths=tuple({change} for path in plan.paths))


class NetworkSource:"""
    return [(SOURCE, "\nclass NetworkSource:", wrapper)]


MUTANTS = {
    "allocations 5% too high": Mutant(
        [
            (
                RATES,
                "    return PathTable(\n",
                "    meter_kbps = meter_kbps * 21 // 20\n    return PathTable(\n",
            )
        ],
        "and GMA gives it",
        "full link",
    ),
    "every second host's meters 100 times too high": Mutant(
        # At the network's own capacities, a hundredfold rate is more than OpenFlow can carry.
        controller_alone(
            "path if int(path.src[1:]) % 2 "
            "else replace(path, meter_kbps=min(100 * path.meter_kbps, 2**32 - 1))"
        ),
        "exceeded rate and burst",
    ),
    "meters 5% too high": Mutant(
        controller_alone("replace(path, meter_kbps=path.meter_kbps * 21 // 20)"), "and its meter has rate="
    ),
    "meters 5% too low": Mutant(
        controller_alone("replace(path, meter_kbps=path.meter_kbps * 19 // 20)"), "and its meter has rate="
    ),
    "a guaranteed queue of one frame": Mutant(
        [(QUEUES, "return min(link.buffer_bytes, MAX_QUEUE_BYTES)", "return link.frame_bytes")], "holds 1514b"
    ),
    "a planned buffer of one frame": Mutant(
        [("allocation/plan.py", "int(buffer),", "self.network.max_frame_bytes,")], "and can need"
    ),
    "bursts a quarter of their size": Mutant(
        [(RATES, "np.where(meter_kbps > 0, bursts, 0)", "np.where(meter_kbps > 0, bursts // 4, 0)")],
        "are due",
    ),
    "DSCP 46 not cleared": Mutant(
        [(FLOWS, "(*network.paths.dscp, *addressing.dscps)", "network.paths.dscp[1:]")],
        "leaves a switch with a guaranteed code point",
    ),
    "queues 0 and 1 swapped": Mutant(
        [
            ("enforcement/pipeline/tables.py", "BEST_EFFORT_QUEUE = 0", "BEST_EFFORT_QUEUE = 1"),
            ("enforcement/pipeline/tables.py", "GUARANTEED_QUEUE = 1", "GUARANTEED_QUEUE = 0"),
        ],
        "is put in queue 0",
    ),
    "queues 1 and 2 swapped": Mutant(
        [
            ("enforcement/pipeline/tables.py", "GUARANTEED_QUEUE = 1", "GUARANTEED_QUEUE = 2"),
            ("enforcement/pipeline/tables.py", "EXPRESS_QUEUE = 2", "EXPRESS_QUEUE = 1"),
        ],
        "is put in queue",
        "calls",
    ),
    "express frames sorted behind the others": Mutant(
        [(QUEUES, 'return "1:3" if link.express', 'return "1:2" if link.express')],
        "does not sort exactly",
        "calls",
    ),
    "express lanes with the long burst": Mutant(
        [("allocation/table/lanes.py", "kbps, network.paths.express_burst_s,", "kbps, like.burst_s,")],
        "are due",
        "calls",
    ),
    "ports that admit any marks": Mutant(
        [(MARKS, "{2: header.marks_match(bits, _FIRST),", "{2: header.marks_match(bits, 0),")],
        "with other marks",
    ),
    "equal priorities": Mutant([(QUEUES, "prio {1 + bool(express)}", "prio 0")], "does not put guaranteed"),
    "no source check": Mutant(
        [(ADMISSION, 'untagged, own.as_("src"))', "untagged, match(eth_type=own.eth_type))")],
        "in another host's name arrived",
    ),
    "hosts let into the transit table": Mutant(
        [
            (
                FLOWS,
                "        yield from question_flows(host, layout)\n",
                "        yield from question_flows(host, layout)\n" + BELIEVING_HEADERS,
            )
        ],
        "gets past its meters",
    ),
    "paths on another route": Mutant(
        controller_alone("replace(path, hops=other[path.src, path.dst].hops)"), "and is planned by"
    ),
    "no shapers": Mutant([(QUEUES, "    return [\n", "    return [] and [\n")], "has no shaper"),
    "backups left out of the buffers": Mutant(
        [
            (
                "allocation/bounds/buffers.py",
                "if looped and self._covers_failures",
                "if looped and not self._covers_failures",
            )
        ],
        "and can need",
    ),
    "small frames charged too much": Mutant(
        [(QUEUES, "{burst} quantum {link.frame_bytes}", "{burst} quantum {link.frame_bytes} mpu 84")],
        "does not count frames by their length",
    ),
    "ECN bits in the queue's filter": Mutant(
        [(QUEUES, "0xfc flowid", "0xff flowid")], "does not sort exactly"
    ),
    "ARP answers in the guaranteed queue": Mutant(
        [
            (
                NEIGHBOURS,
                "(*asker, _BACK)",
                '(*asker, ("queue", 1), _BACK)',
            )
        ],
        "that asks for an address",
    ),
    "a shaper's rate cut to 32 bits": Mutant(
        [(QUEUES, "max(8, int(link.capacity_bps))", "max(8, min(int(link.capacity_bps), 2**32 - 1))")],
        "at the network's own capacities, the port of",
    ),
    "IPv6 with a meter of its own": Mutant(
        [
            (
                INGRESS,
                "chosen_by, cookie, send,",
                "chosen_by, cookie ^ (to.eth_type == pipeline.IPV6), send,",
            )
        ],
        "exceeded rate and burst",
        "offices",
    ),
    "borders that believe route headers": Mutant(
        [
            (
                FLOWS,
                "    if host.border:\n",
                "    if host.border:\n" + BELIEVING_HEADERS,
            )
        ],
        "liar: ",
        "operators",
    ),
    "borders without a pacer": Mutant(
        [("controller/peering/pacing.py", "if learned and metered else ()", "if False else ()")],
        "is not paced to the rates",
        "operators",
    ),
    "border meters twice too high": Mutant(
        [
            (
                "enforcement/borders.py",
                "spans, meter.meter_kbps,",
                "spans, meter.meter_kbps * (1 + (entry in domain.neighbour_by_name)),",
            )
        ],
        "and its meter has",
        "operators",
    ),
    "IPv6 without a meter": Mutant(
        [
            (
                INGRESS,
                "Ingress(flow, meter_kbps, burst_kbit, planned, row, marked[1])",
                "Ingress(flow, meter_kbps, burst_kbit, planned, row) if to.eth_type == pipeline.IPV4 else "
                "Ingress(flow._replace(cookie=pipeline.BEST_EFFORT_COOKIE), 0, 0, planned, row)",
            )
        ],
        "exceeded rate and burst",
        "offices",
    ),
    "no source check inside a default route": Mutant(
        [
            (
                ADMISSION,
                "    for hole in holes:\n",
                "    for hole in holes if all(own.mask for own in sources) else ():\n",
            )
        ],
        "that uplink sent in another host's name arrived",
        "offices",
    ),
    "named ports one way only": Mutant(
        [(ADMISSION, 'for end in ("src", "dst"):', 'for end in ("dst",):')],
        "compliant paths lost",
        "offices",
    ),
    "one switch's MTU 20 bytes short": Mutant(
        [
            (
                "topologies/mininet.py",
                "set_mtu(interface, mtu)",
                "set_mtu(interface, mtu - 20 * (interface.node.name == 'core'))",
            )
        ],
        "compliant paths lost",
        "offices",
    ),
    "most paths never tested": Mutant(
        [("harness/passes.py", "while scenarios and (", "while not scenarios and (")],
        "were left out for no known reason",
        "slow sites",
        "inconclusive",
    ),
}
