"""Each border's pacer as the kernel shows it, against the meters at the far end."""

import json
from collections import defaultdict
from collections.abc import Iterator

from ..domains.prediction import SplitPlan
from ..lab import Lab


def pacer_faults(lab: Lab, plan: SplitPlan) -> Iterator[str]:
    """Every border that does not have one class for each of the neighbour's meters, within rate and burst."""
    if not lab.metered():
        return
    shown = lab.run(plan.network.switches[0].name, ["tc", "-raw", "-json", "qdisc", "show"]).stdout
    buckets = defaultdict(list)
    for qdisc in json.loads(shown):
        if qdisc["kind"] == "tbf":
            buckets[qdisc["dev"]].append((8 * qdisc["options"]["rate"], qdisc["options"]["burst"]))
    for (name, neighbour), (far, entry) in plan.parts.far_ends().items():
        port = plan.parts.domains[name].network.host_by_name[neighbour]
        found = sorted(buckets[lab.device(port.switch, port.port)])
        due = sorted((1000 * m.meter_kbps, 125 * m.burst_kbit) for m in plan.meters[far] if m.entry == entry)
        where = f"the border of {port.switch} with {far}"
        if [rate for rate, _ in found] != [rate for rate, _ in due]:
            yield f"{where} is not paced to the rates of the {len(due):,} meters behind it"
        elif any(credit > burst for (_, credit), (_, burst) in zip(found, due, strict=True)):
            yield f"{where} lets more through at once than a meter behind it does"
