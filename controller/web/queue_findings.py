"""What the findings that `gmanet bridge` leaves on the switches say about their queues."""

from typing import Any

from ..openflow import framework
from .snapshot import Snapshot

# Five rounds of the shipped timer.
OLD_S = 300
_APPLY = "run `gmanet bridge --apply` there"
# With these the guarantee is gone, or may well be. The other states only say that nobody has looked.
FAULTS = {
    "lost": f"it has restarted or been emptied since its queues were checked, so they may be gone: {_APPLY}",
    "wrong": "port {port} does not have the queues of the plan, or its MTU or offloads: " + _APPLY,
    "stale": f"its queues are those of another plan: give it the controller's file and options, and {_APPLY}",
}
_DOUBTS = {
    "unchecked": f"its queues have never been checked: {_APPLY}",
    "old": (
        "its queues were last checked {minutes:,} minutes ago: run `gmanet bridge --check` there, or its "
        "timer"
    ),
}
STATES = ("ok", *FAULTS, *_DOUBTS, "unknown")


def prepare(seen: Snapshot) -> None:
    """Do the slow part of `queues` where it holds up no other thread. Only findings need it."""
    reports = [session.queue_report for session in seen.sessions.values()]
    if any(report and report.finding for report in reports):
        framework.compute(lambda: seen.config.queue_digests)


def queues(seen: Snapshot, dpid: int) -> dict[str, Any]:
    """One switch's queues as of its last read. `text` is a sentence, unless there is nothing to say."""
    session, name = seen.sessions.get(dpid), seen.switches[dpid].target.name
    report = session.queue_report if session and name in seen.network.switch_by_name else None
    if not report or not (finding := report.finding):
        state = "unknown" if not report else "lost" if report.checked else "unchecked"
        return {
            "state": state,
            "text": (FAULTS | _DOUBTS).get(state),
            "age_s": None,
            "links_without_bfd": None,
        }
    if finding.faulty_port:
        state = "wrong"
    elif finding.digest != seen.config.queue_digests[name]:
        state = "stale"
    else:
        state = "old" if report.age_s > OLD_S else "ok"
    text = (FAULTS | _DOUBTS).get(state, "").format(port=finding.faulty_port, minutes=report.age_s // 60)
    return {
        "state": state,
        "text": text or None,
        "age_s": report.age_s,
        "links_without_bfd": finding.unwatched,
    }
