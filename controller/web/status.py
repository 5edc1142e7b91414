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
from ..links import link_ends, link_name
from ..states import Phase
from ..supervisor import Supervisor
from . import queues
from .domain import domain_problems, domain_status
from .roles import election_problems, role_problem, role_status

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


def status(supervisor: Supervisor) -> Json:
    """Switches, links and errors. `problems` says in sentences why `in_sync` is false, if it is."""
    network, journal = supervisor.network, supervisor.journal
    change, progress = _policy_change(supervisor), supervisor.rollout.switches
    switches = [_switch(supervisor, dpid, switch, change) for dpid, switch in progress.items()]
    taking = {switch.target.name: switch.takes_changes for switch in progress.values()}
    miswired = list(supervisor.cabling.miswired(network, range(len(network.links))))
    cabling = dict.fromkeys(supervisor.cabling.unheard(network), "unconfirmed")
    cabling |= {n: "miswired" for n, _ in miswired}
    problems = [f"{switch['name']}: {problem}" for switch in switches for problem in switch["problems"]]
    problems += (sentence for _, sentence in miswired)
    silent = supervisor.cabling.fallen_silent(network) - supervisor.down
    silent -= {n for n, _ in miswired}
    problems += _link_problems(supervisor, silent)
    if not supervisor.starting and supervisor.links.down(network) != supervisor.down:
        problems.append("the routes do not follow the links that are down: see the recent errors")
    if supervisor.phase is Phase.FAILED:
        problems.append("the controller is starting over after an internal error: see the recent errors")
    if change and (absent := [name for name in change["waits_for"] if not taking[name]]):
        problems.append(_WAITS.format(change["step"], ", ".join(absent)))
    problems += election_problems(supervisor)
    problems += domain_problems(supervisor.peers) if supervisor.peers else ()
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
        "config_hash": supervisor.config.hash,
        "meters": supervisor.layout.meters,
        "local_repair": supervisor.layout.local_repair,
        **role_status(supervisor),
        "reload": {
            "ok": journal.reload_error is None,
            "error": journal.reload_error,
            "succeeded": journal.reloads["ok"],
            "failed": journal.reloads["failed"],
        },
        "policy_change": change,
        "domain": supervisor.peers and domain_status(supervisor.peers, metered=supervisor.layout.meters),
        "switches": switches,
        "hosts": _hosts(supervisor),
        "unknown_datapaths": [
            {"dpid": dpid, "address": connection.peer}
            for dpid, connection in supervisor.connections.items()
            if dpid not in supervisor.rollout.switches
        ],
        "links": [
            {
                "name": link_name(link),
                "up": n not in supervisor.down,
                "used": n not in supervisor.avoided,
                "cabling": cabling.get(n, "confirmed"),
                "fault": supervisor.links.fault(network, link) or ("silent" if n in silent else None),
                "waits_for": supervisor.rollout.kept_out_by(link_ends(network, link)),
            }
            for n, link in enumerate(network.links)
        ],
        "links_down": [link_name(network.links[n]) for n in sorted(supervisor.down)],
        "cut_off": _cut_off(supervisor.rollout.target.plan),
        "contracts": _contracts(supervisor),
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


def _policy_change(supervisor: Supervisor) -> Json | None:
    """The step under way, and the switches that have yet to finish it."""
    rollout = supervisor.rollout
    if rollout.stage is None or rollout.stage.marks == {rollout.target.stamp}:
        return None
    return {"step": rollout.stage.step(rollout.target.stamp), "waits_for": sorted(rollout.gates().excess)}


def _link_problems(supervisor: Supervisor, silent: set[int]) -> Iterator[str]:
    network, uncrossed = supervisor.network, supervisor.probation.uncrossed
    for index, link in enumerate(network.links if silent or uncrossed else ()):
        if (ends := link_ends(network, link)) in uncrossed and index not in supervisor.down:
            yield _UNCROSSED.format(link_name(link))
        elif index in silent:
            yield _SILENT.format(
                "no longer" if supervisor.cabling.was_confirmed(ends) else "do not", link_name(link)
            )


def _owes_an_answer(supervisor: Supervisor, dpid: int) -> bool:
    """A link's hold-down is time enough, and no problem."""
    network, unanswered = supervisor.network, supervisor.probation.unanswered
    down = {link_ends(network, network.links[index]) for index in supervisor.down if unanswered}
    return any(dpid in owing and ends not in down for ends, owing in unanswered.items())


def _hosts(supervisor: Supervisor) -> list[Json]:
    """`refused` is by cause, as of the last read, and None while the host's switch has not been read."""
    counts = {
        dpid: {refusal_of(cookie): frames for cookie, frames in session.refused.items()}
        for dpid, session in supervisor.sessions.items()
        if session.refused
    }
    found = []
    for host in supervisor.network.hosts:
        dpid = supervisor.network.switch_by_name[host.switch].dpid
        refused = None
        if dpid in counts:
            refused = {cause.name.lower(): counts[dpid].get((host.port, cause), 0) for cause in Cause}
        place = {"name": host.name, "switch": host.switch, "port": host.port}
        found.append({**place, "mac": supervisor.macs.mac(dpid, host), "refused": refused})
    return found


def _cut_off(plan: Plan) -> Json:
    """The pairs that have a path with every link in use, and have none now."""
    pairs = plan.unreachable[len((plan.intact or plan).unreachable) :]
    return {"pairs": len(pairs), "first": [{"src": src, "dst": dst} for src, dst in pairs[:_NAMED_PAIRS]]}


def _contracts(supervisor: Supervisor) -> list[Json]:
    """Each contract under the routes that avoid the links that are down."""
    states = contract_states(supervisor.rollout.target.plan.table) if supervisor.network.paths.require else []
    return [{**state.to_json(), "text": str(state)} for state in states]


def _switch(supervisor: Supervisor, dpid: int, switch: SwitchProgress, change: Json | None) -> Json:
    name, journal, left = switch.target.name, supervisor.journal, switch.remaining
    awaited = (
        left.waiting_for.union(change["waits_for"] if change and left.waiting_paths else ()) if left else ()
    )
    connection = supervisor.connections.get(dpid)
    problems = list(_problems(supervisor, dpid, switch))
    return {
        "name": name,
        "dpid": dpid,
        "address": connection.peer if connection else None,
        "connected": connection is not None,
        "in_sync": not problems,
        "problems": problems,
        "flows": len(switch.loose.flows) + switch.holding.flows if switch.in_reach else None,
        "meters": len(switch.loose.meters) + len(switch.holding.meters.ids) if switch.in_reach else None,
        "groups": len(switch.loose.groups) if switch.in_reach else None,
        "local_repair": supervisor.layout.local_repair and switch.can_repair if switch.in_reach else None,
        "waiting_paths": left.waiting_paths if left else 0,
        "waiting_for": sorted(awaited),
        "changes_sent": {kind: journal.changes[name, kind] for kind in ("flow", "meter")},
        "group_changes_sent": journal.changes[name, "group"],
        "queues": queues.queues(supervisor, dpid),
        "repairs": journal.repairs[name],
        "openflow_errors": journal.openflow_errors[name],
    }


def _problems(supervisor: Supervisor, dpid: int, switch: SwitchProgress) -> Iterator[str]:
    connection, session, left = (
        supervisor.connections.get(dpid),
        supervisor.sessions.get(dpid),
        switch.remaining,
    )
    if connection is None:
        yield "not connected"
        return
    if session is None:
        needed = supervisor.layout.first_table + len(Table)
        yield f"it has {connection.tables} flow tables, and needs {needed}"
        return
    for interface in supervisor.network.interfaces.get(switch.target.name, ()):
        if interface.port not in supervisor.links.ports[dpid]:
            yield f"it has no port {interface.port}, which should lead to {interface.peer}"
    if switch.compliance is not Compliance.WILLING:
        yield "it refused a change (see the recent errors), which will be tried again"
    elif not switch.in_reach:
        yield "its flows and meters have not been read yet"
    elif supervisor.starting:
        yield "waiting for the other switches to connect"
    elif _owes_an_answer(supervisor, dpid):
        yield "it has not answered since a link of it came back"
    elif problem := role_problem(supervisor, dpid):
        yield problem
    elif left and left.paths_without_room and not (left.changes or left.unused_meters):
        room = min(switch.loose.meter_limit, len(supervisor.layout.meter_ids))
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
    elif not supervisor.macs.in_sync(dpid):
        yield "it does not send to the MAC address that one of its hosts uses yet"
