"""Every flow on every switch must be the controller's, or out of the network's way.

A trace follows one packet, so it cannot find a flow for one port number or one pair of addresses.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...allocation import Network
from ..lab import Lab

_FLOW = re.compile(r"^ ?(?:cookie=(0x\w+), )?(?:table=(\d+), )?(.*?) ?actions=(.*)$", re.MULTILINE)
_OURS, _LEARNED, _OUR_GROUPS = 0x676D, 0x676D6, 0x676D
_EVERYWHERE = re.compile(r"\b(NORMAL|FLOOD|ALL)\b")


class _Flow(NamedTuple):
    cookie: int
    table: int
    match: str
    actions: str

    def number(self, field: str) -> int | None:
        found = re.search(rf"\b{field}=(\d+)", self.match)
        return int(found[1]) if found else None

    @property
    def priority(self) -> int:
        return 32768 if (named := self.number("priority")) is None else named


def flow_faults(lab: Lab, network: Network) -> Iterator[str]:
    """Foreign flows that are in the network's way, and any that only bear the controller's cookie."""
    counts = {
        switch["name"]: switch["flows"]
        for status in lab.statuses()
        for switch in (status["switches"] if status and status["in_sync"] else ())
    }
    for switch, interfaces in network.interfaces.items():
        shown = lab.ofctl(switch, "dump-flows", "--no-stats", "--no-names")
        flows = [
            _Flow(int(cookie or "0", 16), int(table or 0), match, actions)
            for cookie, table, match, actions in _FLOW.findall(shown)
        ]
        ours = [flow for flow in flows if flow.cookie >> 48 == _OURS]
        lowest: Counter[int] = Counter()
        for flow in sorted(ours, key=lambda flow: -flow.priority):
            lowest[flow.table] = flow.priority
        is_link = {out.port: not out.is_local for out in interfaces}
        for flow in flows:
            if flow.cookie >> 48 != _OURS and (harm := _harm(flow, lowest, is_link)):
                text = f"table={flow.table},{flow.match} actions={flow.actions}"
                yield f"{switch} has a foreign flow that {harm}: {text}"
        found = sum(flow.cookie >> 44 != _LEARNED for flow in ours)
        if counts.get(switch, found) != found:
            yield f"{switch} has {found:,} flows with the controller's cookie, which wrote {counts[switch]:,}"


def _harm(flow: _Flow, lowest: Mapping[int, int], is_link: Mapping[int, bool]) -> str | None:
    """`lowest` has the lowest priority of the controller's flows in each of its tables."""
    port, links = flow.number("in_port"), {number for number, linked in is_link.items() if linked}
    passes_probes_up = "dl_type=0x88cc" in flow.match and re.fullmatch(r"CONTROLLER:\d+", flow.actions)
    in_the_way = flow.table in lowest and flow.priority >= lowest[flow.table] and port in (None, *is_link)
    if in_the_way and not passes_probes_up:
        return "can take the network's packets"
    outputs = set(map(int, re.findall(r"\boutput:(\d+)", flow.actions)))
    groups = {int(group) >> 16 for group in re.findall(r"\bgroup:(\d+)", flow.actions)}
    if outputs & links or _OUR_GROUPS in groups or (links and _EVERYWHERE.search(flow.actions)):
        return "sends onto a link"
    return None
