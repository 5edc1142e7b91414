"""What the controller sees, as the JSON of its HTTP pages."""

from collections import Counter, defaultdict
from typing import Any

from ...enforcement.pipeline import Cause
from ...enforcement.pipeline.admission import refusal_of
from ...enforcement.rollout import SwitchProgress
from ...version import __version__
from ..health.foreign import described
from ..health.problems import Kind, Problem
from ..hosts.macs import LearnedMacs
from ..links import link_name
from . import queue_findings, traffic
from .diagnosis import cut_off_pairs, diagnose
from .roles import role_status
from .snapshot import Snapshot
from .traffic import timestamp

Json = dict[str, Any]

_NAMED = 10


def status(seen: Snapshot) -> Json:
    """Switches, links, hosts and problems. `problems` and `queue_problems` are views of `problem_details`."""
    network, journal = seen.network, seen.journal
    problems, change, cut_off = diagnose(seen), seen.policy_change, cut_off_pairs(seen)
    of_switches, of_links = defaultdict(list), defaultdict(set)
    for problem in problems:
        of_links[problem.place.link].add(problem.kind)
        if problem.kind.severity.breaks_sync:
            of_switches[problem.place.switch].append(problem)
    switches = [_switch(seen, switch, of_switches[switch.target.name]) for switch in seen.switches.values()]
    unheard = seen.cabling.unheard(network)
    unhealthy = [problem for problem in problems if problem.kind.severity.is_unhealthy]
    sent: Counter[str] = Counter()
    for (_, kind), count in journal.changes.items():
        sent[kind] += count
    return {
        "gmanet_version": __version__,
        "healthy": not unhealthy,
        "in_sync": not any(problem.kind.severity.breaks_sync for problem in problems),
        "problems": [problem.text for problem in unhealthy if problem.kind is not Kind.QUEUES],
        "queue_problems": [problem.text for problem in unhealthy if problem.kind is Kind.QUEUES],
        "problem_details": [_problem(each, seen.history.since(each, seen.at)) for each in problems],
        "config_hash": seen.config.hash,
        "meters": seen.layout.meters,
        "local_repair": seen.layout.local_repair,
        **role_status(seen),
        "reload": {
            "ok": journal.reload_error is None,
            "error": journal.reload_error,
            "succeeded": journal.reloads["ok"],
            "failed": journal.reloads["failed"],
        },
        "policy_change": change and change._asdict(),
        "domain": seen.domain,
        "switches": switches,
        "hosts": _hosts(seen),
        "unknown_datapaths": [
            {"dpid": dpid, "address": connection.address}
            for dpid, connection in seen.datapaths.items()
            if dpid not in seen.switches
        ],
        "links": [
            _link(seen, n, of_links[link_name(link)], heard=n not in unheard)
            for n, link in enumerate(network.links)
        ],
        "links_down": [link_name(network.links[n]) for n in sorted(seen.down)],
        "cut_off": {
            "pairs": len(cut_off),
            "first": [{"src": src, "dst": dst} for src, dst in cut_off[:_NAMED]],
        },
        "contracts": traffic.of_contracts(seen),
        # Programs compare `changes_sent` as a whole, so groups have a key of their own.
        "changes_sent": {kind: sent[kind] for kind in ("flow", "meter")},
        "group_changes_sent": sent["group"],
        "refused_connections": dict(journal.refusals),
        "handler_errors": journal.handler_errors,
        "recent_errors": [{"time": timestamp(when), "message": text} for when, text in journal.recent_errors],
    }


def _problem(problem: Problem, since: float) -> Json:
    kind, text, place = problem
    return {
        "kind": kind.value,
        "severity": kind.severity.value,
        "place": place._asdict(),
        "text": text,
        "since": timestamp(since),
    }


def _link(seen: Snapshot, index: int, problems: set[Kind], *, heard: bool) -> Json:
    network, link = seen.network, seen.network.links[index]
    return {
        "name": link_name(link),
        "up": index not in seen.down,
        "used": index not in seen.avoided,
        "cabling": "miswired" if Kind.LINK_MISWIRED in problems else "confirmed" if heard else "unconfirmed",
        "fault": seen.links.fault(network, link) or ("silent" if Kind.LINK_SILENT in problems else None),
        "waits_for": seen.kept_out_by.get(index, []),
        "directions": traffic.of_link(seen, link),
    }


def _hosts(seen: Snapshot) -> list[Json]:
    """`refused` is by cause, as of the last read, and None while the host's switch has not been read."""
    counts = {
        dpid: {refusal_of(cookie): frames for cookie, frames in session.refused.items()}
        for dpid, session in seen.sessions.items()
        if session.refused
    }
    found = []
    for host in seen.network.hosts:
        dpid = seen.network.switch_by_name[host.switch].dpid
        refused = None
        if dpid in counts:
            refused = {cause.name.lower(): counts[dpid].get((host.port, cause), 0) for cause in Cause}
        place = {"name": host.name, "switch": host.switch, "port": host.port}
        mac, fault = seen.macs.get(dpid, LearnedMacs()).mac(host), seen.links.port_fault(dpid, host.port)
        load = traffic.of_host(seen, (dpid, host.port))
        found.append({**place, "mac": mac, "refused": refused, "port_fault": fault, **load})
    return found


def _switch(seen: Snapshot, switch: SwitchProgress, problems: list[Problem]) -> Json:
    name, dpid, journal, left = switch.target.name, switch.dpid, seen.journal, switch.remaining
    change = seen.policy_change
    awaited = (
        left.waiting_for.union(change.waits_for if change and left.waiting_paths else ()) if left else ()
    )
    connection, foreign = seen.datapaths.get(dpid), seen.measured.foreign.get(dpid, ())
    return {
        "name": name,
        "dpid": dpid,
        "address": connection.address if connection else None,
        "connected": connection is not None,
        "in_sync": not problems,
        "problems": [problem.text.removeprefix(f"{name}: ") for problem in problems],
        "flows": len(switch.loose.flows) + switch.holding.flows if switch.in_reach else None,
        "meters": len(switch.loose.meters) + len(switch.holding.meters.ids) if switch.in_reach else None,
        "groups": len(switch.loose.groups) if switch.in_reach else None,
        "local_repair": seen.layout.local_repair and switch.can_repair if switch.in_reach else None,
        "waiting_paths": left.waiting_paths if left else 0,
        "waiting_for": sorted(awaited),
        "changes_sent": {kind: journal.changes[name, kind] for kind in ("flow", "meter")},
        "group_changes_sent": journal.changes[name, "group"],
        "queues": queue_findings.queues(seen, dpid),
        "foreign_flows": {"flows": len(foreign), "first": list(map(described, foreign[:_NAMED]))},
        "repairs": journal.repairs[name],
        "openflow_errors": journal.openflow_errors[name],
    }
