"""The part of the status that tells which controller leads, and whether a standby could take over."""

from collections.abc import Iterator
from typing import Any

from ..standby.rivals import rival_sentence
from .snapshot import Snapshot


def role_status(seen: Snapshot) -> dict[str, Any]:
    """`election` is None without etcd. Its `leader` is what etcd last said."""
    leadership, election = seen.leadership, None
    if leadership.election is not None:
        term = leadership.term
        election = {
            "name": leadership.election,
            "etcd_error": leadership.error,
            "lease_s": leadership.lease_s,
            "leader": term and term.controller,
            "leader_config_hash": term and term.config_hash,
            "generation": term and term.generation,
            "takeovers": leadership.takeovers,
        }
    return {"role": leadership.role, "election": election, "other_controllers": seen.rivals}


def election_problems(seen: Snapshot) -> Iterator[str]:
    """A leader that has lost etcd has no problem: it does all of its work."""
    yield from map(rival_sentence, seen.rivals)
    leadership = seen.leadership
    if leadership.leads:
        if not leadership.may_write:
            yield (
                "this leader was held up, and changes nothing until it has asked etcd whether it still leads"
            )
        return
    if leadership.error:
        yield f"this standby cannot take over, as etcd cannot be used ({leadership.error})"
    elif leadership.term is None or leadership.term.ours:
        yield "no controller leads yet"


def role_problem(seen: Snapshot, dpid: int) -> str | None:
    """What is wrong with a switch that has been read, as far as roles go."""
    leadership, role = seen.leadership, seen.sessions[dpid].role
    term = leadership.term
    if leadership.election is None:
        return None
    if role is None:
        return "it does not support OpenFlow's roles, and so cannot shut out a former leader"
    if leadership.leads:
        return None
    if term and not term.ours and not leadership.is_followed_by(role):
        return (
            f"the leader, {term.controller}, has not claimed it. If that serves another network, give each "
            "network its own --etcd-name; else give the switch the address of both controllers"
        )
    return None


def standby_lag(seen: Snapshot, dpid: int) -> str | None:
    """How a switch differs from a standby's file, as it does for a while whenever the leader changes it."""
    leadership, switch = seen.leadership, seen.switches[dpid]
    term = leadership.term
    if leadership.election is None or leadership.leads or switch.in_sync:
        return None
    if switch.remaining is None:
        return "this standby has not compared it with its file yet"
    if term and not term.ours and term.config_hash != seen.config.hash:
        return (
            f"it does not hold what this standby's file says: the leader has configuration "
            f"{term.config_hash:.12}, and a takeover would change it"
        )
    return (
        "it does not hold what this standby's file and options say, or did not when it was last read. "
        "If the leader keeps off a link, its own status says so"
    )
