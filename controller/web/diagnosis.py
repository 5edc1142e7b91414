"""Every problem that the controller sees at this moment. It only looks, and changes nothing."""

from collections.abc import Iterator, Sequence
from typing import Any

from ...allocation import Host, Network
from ...allocation.contract_states import contract_rows, contract_states
from ...allocation.model.records import contract_label
from ...enforcement import Table
from ...enforcement.rollout import Compliance, SwitchProgress
from ..health.causes import meets
from ..health.problems import Kind, Place, Problem
from ..hosts.macs import LearnedMacs
from ..links import End, LinkWatch, link_ends, link_name
from ..states import Phase
from . import queue_findings
from .roles import election_problems, role_problem, standby_lag
from .snapshot import Snapshot

Json = dict[str, Any]

_SILENT = (
    "silent: LLDP probes {} cross {}, and without BFD it is not routed around. "
    "On bridges that lack `gmanet bridge --apply` of this version, a flood can also starve the probes"
)
_BLOCKED = "silent: LLDP probes do not cross {}, as a port of it is blocked, and it is not routed around"
_LOSSES = Kind.LINK_LOSS, Kind.LINK_MTU, Kind.LINK_BLOCKED
_WAITS = (
    "a change of policy waits at step {} of 5 for {}, and no path is raised meanwhile: connect or mend it, "
    "unplug its links, or remove it from the file"
)
_UNCROSSED = (
    "unconfirmed: no LLDP probe has crossed {} since it was out of use, so routes keep off it if they can"
)


def diagnose(seen: Snapshot) -> list[Problem]:
    """Switches come first, then links, the controller itself, and what all that means for the hosts."""
    switches = seen.switches.values()
    return [
        *(problem for switch in switches for problem in _of_switch(seen, switch)),
        *_of_links(seen),
        *_of_controller(seen),
        *seen.measured.problems,
        *_of_hosts(seen),
        *_of_pairs(seen),
    ]


def cut_off_pairs(seen: Snapshot) -> Sequence[tuple[str, str]]:
    """The pairs that have a path with every link in use, and have none now."""
    plan = seen.plan
    return plan.unreachable[len((plan.intact or plan).unreachable) :]


def hosts_down(network: Network, links: LinkWatch) -> dict[End, Host]:
    """The hosts whose ports cannot carry traffic. A border is its domain's to report."""
    ends = (((network.switch_by_name[host.switch].dpid, host.port), host) for host in network.hosts)
    return {end: host for end, host in ends if not host.border and links.port_fault(*end)}


def contracts(seen: Snapshot) -> list[Json]:
    """Each contract under the routes that avoid the links that are down.

    None holds without its hosts, or over a link that loses its frames.
    """
    if not seen.network.paths.require:
        return []
    down = hosts_down(seen.network, seen.links)
    gone = {host.name: f"its port is {seen.links.port_fault(*end)}" for end, host in down.items()}
    misplaced = (each for each in seen.measured.problems if each.kind is Kind.HOST_MISPLACED)
    gone |= {each.place.host or "": "it is on another port" for each in misplaced}
    found, lossy = [], _lossy_links(seen)
    for n, state in enumerate(contract_states(seen.plan.table)):
        found.append({"name": contract_label(state.contract), **state.to_json(), "text": str(state)})
        hosts = (host for host in (state.contract.src, state.contract.dst) if host in gone)
        reasons = [f"{host} is cut off: {gone[host]}" for host in hosts]
        reasons += [f"link {lossy[n]} loses its frames"] if n in lossy else []
        if reasons:
            found[-1] |= {"holds": False, "text": f"{state} on paper, but {reasons[0]}"}
    return found


def _lossy_links(seen: Snapshot) -> dict[int, str | None]:
    """By the index of a contract, a link on its routes that is known to lose guaranteed frames."""
    losses, table = [each for each in seen.measured.problems if each.kind in _LOSSES], seen.plan.table
    return {
        n: loss.place.link
        for n, rows in enumerate(contract_rows(table) if losses else ())
        for path in table.take(rows).planned()
        for loss in losses
        if meets(seen.network, path, loss)
    }


def _of_switch(seen: Snapshot, switch: SwitchProgress) -> Iterator[Problem]:
    name, dpid = switch.target.name, switch.dpid

    def problem(kind: Kind, text: str, port: int | None = None) -> Problem:
        return Problem(kind, f"{name}: {text}", Place(name, port))

    if (connection := seen.datapaths.get(dpid)) is None:
        yield problem(Kind.STARTING if seen.starting else Kind.SWITCH_DISCONNECTED, "not connected")
        return
    if dpid not in seen.sessions:
        needed = seen.layout.first_table + len(Table)
        yield problem(Kind.SWITCH_UNFIT, f"it has {connection.tables} flow tables, and needs {needed}")
        return
    for out in seen.network.interfaces.get(name, ()):
        if out.port not in seen.links.ports[dpid]:
            text = f"it has no port {out.port}, which should lead to {out.peer}"
            yield problem(Kind.PORT_MISSING, text, out.port)
    if found := _of_rules(seen, switch):
        yield problem(*found)
    if (checked := queue_findings.queues(seen, dpid))["state"] in queue_findings.FAULTS:
        yield problem(Kind.QUEUES, checked["text"])


def _of_rules(seen: Snapshot, switch: SwitchProgress) -> tuple[Kind, str] | None:
    """The first reason why a connected switch does not hold what it should."""
    dpid, left = switch.dpid, switch.remaining
    if switch.compliance is not Compliance.WILLING:
        return Kind.SWITCH_REFUSES, "it refused a change (see the recent errors), which will be tried again"
    if not switch.in_reach:
        return Kind.STARTING, "its flows and meters have not been read yet"
    if seen.starting:
        return Kind.STARTING, "waiting for the other switches to connect"
    if _owes_an_answer(seen, dpid):
        return Kind.CHANGING, "it has not answered since a link of it came back"
    if text := role_problem(seen, dpid):
        return Kind.ROLE, text
    if text := standby_lag(seen, dpid):
        return Kind.CHANGING, text
    if left and left.paths_without_room and not (left.changes or left.unused_meters):
        room = min(switch.loose.meter_limit, len(seen.layout.meter_ids))
        cause = "it has no meters with a rate in kbit/s, a burst, a drop band and counters"
        cause = f"it has room for {room} meters" if seen.sessions[dpid].most_meters else cause
        return Kind.SWITCH_UNFIT, f"{cause}, so {left.paths_without_room} of its paths have no guarantee"
    rounds = left and (left.paths_rounded_down or left.paths_without_a_setting)
    if left and rounds and not (left.changes or left.waiting_for or left.waiting_paths):
        return Kind.SWITCH_UNFIT, (
            f"it rounds the rates or bursts of meters, so {left.paths_rounded_down} of its paths get less "
            f"than planned, and {left.paths_without_a_setting} have no guarantee"
        )
    text = _work_under_way(seen, switch)
    return (Kind.CHANGING, text) if text else None


def _work_under_way(seen: Snapshot, switch: SwitchProgress) -> str | None:
    left = switch.remaining
    if left and left.waiting_for:
        return f"some of its routes wait until {', '.join(sorted(left.waiting_for))} can carry them"
    if left and left.waiting_paths:
        return f"raising {left.waiting_paths} of its paths waits until no link can be over-allocated by that"
    if left and left.unused_meters and switch.routes_in_place:
        return f"it keeps {left.unused_meters} unused meters until its cached flows have expired"
    if left and left.unused_flows and switch.routes_in_place:
        return "it keeps the flows of earlier routes until all switches have their new ones"
    if left and not (left.changes or switch.settled):
        return "it waits for the next step of a change of policy"
    if not switch.in_sync:
        return "changes are under way"
    if not seen.macs.get(switch.dpid, LearnedMacs()).in_sync:
        return "it does not send to the MAC address that one of its hosts uses yet"
    return None


def _owes_an_answer(seen: Snapshot, dpid: int) -> bool:
    """A link's hold-down is time enough, and no problem."""
    network, unanswered = seen.network, seen.unanswered
    down = {link_ends(network, network.links[index]) for index in seen.down if unanswered}
    return any(dpid in owing and ends not in down for ends, owing in unanswered.items())


def _of_links(seen: Snapshot) -> Iterator[Problem]:
    network, cabling, uncrossed = seen.network, seen.cabling, seen.uncrossed
    miswired = list(cabling.miswired(network, range(len(network.links))))
    for index, text in miswired:
        yield Problem(Kind.LINK_MISWIRED, text, Place(link=link_name(network.links[index])))
    silent = cabling.fallen_silent(network) - {index for index, _ in miswired}
    blocked = {each.place.link for each in seen.measured.problems if each.kind is Kind.LINK_BLOCKED}
    for index, link in enumerate(network.links if silent or uncrossed or seen.down else ()):
        ends, name = link_ends(network, link), link_name(link)
        if index in seen.down:
            text = f"link {name} is routed around ({seen.links.fault(network, link)})"
            yield Problem(Kind.LINK_DOWN, text, Place(link=name))
        elif ends in uncrossed:
            kind = Kind.LINK_SILENT if index in silent else Kind.CHANGING
            yield Problem(kind, _UNCROSSED.format(name), Place(link=name))
        elif index in silent:
            text = _SILENT.format("no longer" if cabling.was_confirmed(ends) else "do not", name)
            yield Problem(
                Kind.LINK_SILENT, _BLOCKED.format(name) if name in blocked else text, Place(link=name)
            )


def _of_controller(seen: Snapshot) -> Iterator[Problem]:
    if not seen.starting and seen.links.down(seen.network) != seen.down:
        yield Problem(
            Kind.CHANGING, "a link has just gone down or come back, and the routes have yet to follow"
        )
    if seen.phase is Phase.FAILED:
        text = "the controller is starting over after an internal error: see the recent errors"
        yield Problem(Kind.INTERNAL_ERROR, text)
    if change := seen.policy_change:
        taking = {switch.target.name: switch.takes_changes for switch in seen.switches.values()}
        if absent := [name for name in change.waits_for if not taking[name]]:
            yield Problem(Kind.CHANGE_BLOCKED, _WAITS.format(change.step, ", ".join(absent)))
    yield from (Problem(Kind.ROLE, text) for text in election_problems(seen))
    yield from seen.domain_problems
    if error := seen.journal.reload_error:
        yield Problem(Kind.RELOAD_FAILED, f"the last reload failed, and changed nothing: {error}")


def _of_hosts(seen: Snapshot) -> Iterator[Problem]:
    for end, host in hosts_down(seen.network, seen.links).items():
        if (fault := seen.links.port_fault(*end)) != "missing":
            text = f"{host.name} is cut off: its port, {host.switch} port {host.port}, is {fault}"
            yield Problem(Kind.HOST_DOWN, text, Place(host.switch, host.port, host=host.name))


def _of_pairs(seen: Snapshot) -> Iterator[Problem]:
    if pairs := cut_off_pairs(seen):
        first = " to ".join(pairs[0])
        text = f"failures have left {len(pairs):,} pairs of hosts without a path, such as {first}"
        yield Problem(Kind.PAIRS_CUT_OFF, text)
    for contract in contracts(seen):
        if not contract["holds"]:
            yield Problem(
                Kind.CONTRACT_BROKEN, contract["text"], Place(src=contract["src"], dst=contract["dst"])
            )
