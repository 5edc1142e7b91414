"""What the controller sees, as the JSON of its HTTP pages."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from ...allocation import Plan
from ...allocation.table.contracts import contract_states
from ...enforcement import Table
from ...enforcement.pipeline import Cause
from ...enforcement.pipeline.admission import refusal_of
from ...enforcement.rollout import Compliance, SwitchProgress
from ...version import __version__
from ..hosts.macs import LearnedMacs
from ..links import link_ends, link_name
from ..states import Phase
from . import queues
from .roles import election_problems, role_problem, role_status
from .snapshot import Snapshot

Json = dict[str, Any]

_NAMED_PAIRS = 10
_SILENT = (
    "silent: LLDP probes {} cross {}, and without BFD it is not routed around. "
    "On bridges that lack `gmanet bridge --apply` of this version, a flood can also starve the probes"
)
_WAITS = (
    "a change of policy waits at step {} of 5 for {}, and no path is raised meanwhile: connect or mend it, "
    "unplug its links, or remove it from the file"
)
_UNCROSSED = (
    "unconfirmed: no LLDP probe has crossed {} since it was out of use, so routes keep off it if they can"
)


def status(seen: Snapshot) -> Json:
    """Switches, links and errors. `problems` says in sentences why `in_sync` is false, if it is."""
    network, journal = seen.network, seen.journal
    change, progress = seen.policy_change, seen.switches
    switches = [_switch(seen, dpid, switch) for dpid, switch in progress.items()]
    taking = {switch.target.name: switch.takes_changes for switch in progress.values()}
    miswired = list(seen.cabling.miswired(network, range(len(network.links))))
    cabling = dict.fromkeys(seen.cabling.unheard(network), "unconfirmed")
    cabling |= {n: "miswired" for n, _ in miswired}
    problems = [f"{switch['name']}: {problem}" for switch in switches for problem in switch["problems"]]
    problems += (sentence for _, sentence in miswired)
    silent = seen.cabling.fallen_silent(network) - seen.down
    silent -= {n for n, _ in miswired}
    problems += _link_problems(seen, silent)
    if not seen.starting and seen.links.down(network) != seen.down:
        problems.append("the routes do not follow the links that are down: see the recent errors")
    if seen.phase is Phase.FAILED:
        problems.append("the controller is starting over after an internal error: see the recent errors")
    if change and (absent := [name for name in change.waits_for if not taking[name]]):
        problems.append(_WAITS.format(change.step, ", ".join(absent)))
    problems += election_problems(seen)
    problems += seen.domain_problems
    sent: Counter[str] = Counter()
    for (_, kind), count in journal.changes.items():
        sent[kind] += count
    return {
        "gmanet_version": __version__,
        "in_sync": not problems,
        "problems": problems,
        "queue_problems": [
            f"{switch['name']}: {switch['queues']['text']}"
            for switch in switches
            if switch["queues"]["state"] in queues.FAULTS
        ],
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
            {"dpid": dpid, "address": datapath.address}
            for dpid, datapath in seen.datapaths.items()
            if dpid not in seen.switches
        ],
        "links": [
            {
                "name": link_name(link),
                "up": n not in seen.down,
                "used": n not in seen.avoided,
                "cabling": cabling.get(n, "confirmed"),
                "fault": seen.links.fault(network, link) or ("silent" if n in silent else None),
                "waits_for": seen.kept_out_by.get(n, []),
            }
            for n, link in enumerate(network.links)
        ],
        "links_down": [link_name(network.links[n]) for n in sorted(seen.down)],
        "cut_off": _cut_off(seen.plan),
        "contracts": _contracts(seen),
        # Programs compare `changes_sent` as a whole, so groups have a key of their own.
        "changes_sent": {kind: sent[kind] for kind in ("flow", "meter")},
        "group_changes_sent": sent["group"],
        "refused_connections": dict(journal.refusals),
        "handler_errors": journal.handler_errors,
        "recent_errors": [
            {"time": datetime.fromtimestamp(when, UTC).isoformat(timespec="seconds"), "message": text}
            for when, text in journal.recent_errors
        ],
    }


def _link_problems(seen: Snapshot, silent: set[int]) -> Iterator[str]:
    network, uncrossed = seen.network, seen.uncrossed
    for index, link in enumerate(network.links if silent or uncrossed else ()):
        if (ends := link_ends(network, link)) in uncrossed and index not in seen.down:
            yield _UNCROSSED.format(link_name(link))
        elif index in silent:
            yield _SILENT.format(
                "no longer" if seen.cabling.was_confirmed(ends) else "do not", link_name(link)
            )


def _owes_an_answer(seen: Snapshot, dpid: int) -> bool:
    """A link's hold-down is time enough, and no problem."""
    network, unanswered = seen.network, seen.unanswered
    down = {link_ends(network, network.links[index]) for index in seen.down if unanswered}
    return any(dpid in owing and ends not in down for ends, owing in unanswered.items())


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
        found.append({**place, "mac": seen.macs.get(dpid, LearnedMacs()).mac(host), "refused": refused})
    return found


def _cut_off(plan: Plan) -> Json:
    """The pairs that have a path with every link in use, and have none now."""
    pairs = plan.unreachable[len((plan.intact or plan).unreachable) :]
    return {"pairs": len(pairs), "first": [{"src": src, "dst": dst} for src, dst in pairs[:_NAMED_PAIRS]]}


def _contracts(seen: Snapshot) -> list[Json]:
    """Each contract under the routes that avoid the links that are down."""
    states = contract_states(seen.plan.table) if seen.network.paths.require else []
    return [{**state.to_json(), "text": str(state)} for state in states]


def _switch(seen: Snapshot, dpid: int, switch: SwitchProgress) -> Json:
    name, journal, left = switch.target.name, seen.journal, switch.remaining
    change = seen.policy_change
    awaited = (
        left.waiting_for.union(change.waits_for if change and left.waiting_paths else ()) if left else ()
    )
    connection = seen.datapaths.get(dpid)
    problems = list(_problems(seen, dpid, switch))
    return {
        "name": name,
        "dpid": dpid,
        "address": connection.address if connection else None,
        "connected": connection is not None,
        "in_sync": not problems,
        "problems": problems,
        "flows": len(switch.loose.flows) + switch.holding.flows if switch.in_reach else None,
        "meters": len(switch.loose.meters) + len(switch.holding.meters.ids) if switch.in_reach else None,
        "groups": len(switch.loose.groups) if switch.in_reach else None,
        "local_repair": seen.layout.local_repair and switch.can_repair if switch.in_reach else None,
        "waiting_paths": left.waiting_paths if left else 0,
        "waiting_for": sorted(awaited),
        "changes_sent": {kind: journal.changes[name, kind] for kind in ("flow", "meter")},
        "group_changes_sent": journal.changes[name, "group"],
        "queues": queues.queues(seen, dpid),
        "repairs": journal.repairs[name],
        "openflow_errors": journal.openflow_errors[name],
    }


def _problems(seen: Snapshot, dpid: int, switch: SwitchProgress) -> Iterator[str]:
    connection, session, left = (
        seen.datapaths.get(dpid),
        seen.sessions.get(dpid),
        switch.remaining,
    )
    if connection is None:
        yield "not connected"
        return
    if session is None:
        needed = seen.layout.first_table + len(Table)
        yield f"it has {connection.tables} flow tables, and needs {needed}"
        return
    for interface in seen.network.interfaces.get(switch.target.name, ()):
        if interface.port not in seen.links.ports[dpid]:
            yield f"it has no port {interface.port}, which should lead to {interface.peer}"
    if switch.compliance is not Compliance.WILLING:
        yield "it refused a change (see the recent errors), which will be tried again"
    elif not switch.in_reach:
        yield "its flows and meters have not been read yet"
    elif seen.starting:
        yield "waiting for the other switches to connect"
    elif _owes_an_answer(seen, dpid):
        yield "it has not answered since a link of it came back"
    elif problem := role_problem(seen, dpid):
        yield problem
    elif left and left.paths_without_room and not (left.changes or left.unused_meters):
        room = min(switch.loose.meter_limit, len(seen.layout.meter_ids))
        cause = "it has no meters with a rate in kbit/s, a burst, a drop band and counters"
        cause = f"it has room for {room} meters" if session.most_meters else cause
        yield f"{cause}, so {left.paths_without_room} of its paths have no guarantee"
    elif left and left.waiting_for:
        yield f"some of its routes wait until {', '.join(sorted(left.waiting_for))} can carry them"
    elif left and left.waiting_paths:
        yield f"raising {left.waiting_paths} of its paths waits until no link can be over-allocated by that"
    elif left and not left.changes and (left.paths_rounded_down or left.paths_without_a_setting):
        yield (
            f"it rounds the rates or bursts of meters, so {left.paths_rounded_down} of its paths get less "
            f"than planned, and {left.paths_without_a_setting} have no guarantee"
        )
    elif left and left.unused_meters and switch.routes_in_place:
        yield f"it keeps {left.unused_meters} unused meters until its cached flows have expired"
    elif left and left.unused_flows and switch.routes_in_place:
        yield "it keeps the flows of earlier routes until all switches have their new ones"
    elif left and not (left.changes or switch.settled):
        yield "it waits for the next step of a change of policy"
    elif not switch.in_sync:
        yield "changes are under way"
    elif not seen.macs.get(dpid, LearnedMacs()).in_sync:
        yield "it does not send to the MAC address that one of its hosts uses yet"
