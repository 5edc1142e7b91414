"""During a change of policy, a path keeps its old route for as long as that gives it more than the new one.

A new route may have little or nothing under the old policy, such as one over a new link. The old route is
within the old policy already, and need only be lowered to its allocation under the file's.
"""

from functools import partial

from ...allocation.table.meters import burst_kbit
from ..pipeline import KIND_MASK, PATH_COOKIE
from ..rules import FlowKey
from ..switch_target import Ingress
from .marking import own_marks
from .progress import SwitchProgress
from .situation import Situation


def stand_ins(switch: SwitchProgress, situation: Situation) -> dict[FlowKey, Ingress]:
    """The old routes to keep in the place of some open ones. None of them is a border's, or has relays."""
    network, found = situation.policies[situation.file].network, dict[FlowKey, Ingress]()
    if (
        network.borders
        or not switch.layout.meters
        or not (earlier := own_marks(switch, situation) - {situation.file})
    ):
        return found
    for key, new in switch.holding.open.ingress.items():
        held = switch.loose.flows.get(key)
        if not held or held.cookie & KIND_MASK != PATH_COOKIE or held.cookie == new.flow.cookie:
            continue
        from ..backups import path_of_flow  # It loads numpy.

        old, wanted = path_of_flow(network, switch.target.name, held), new.path
        if not (old and wanted and old.dst == wanted.dst) or key in switch.admitting:
            continue
        links = (network.interface(hop.switch, hop.out_port).link for hop in old.hops)
        rate_kbps = situation.allocation_kbps(old, [situation.file]) or 0
        meanwhile_kbps = min(new.meter_kbps, situation.allocation_kbps(wanted, earlier) or 0)
        if rate_kbps > meanwhile_kbps and not any(link in situation.avoided for link in links):
            burst = min(burst_kbit(rate_kbps, network.paths.burst_s, network), new.burst_kbit)
            found[key] = Ingress(held.through(0), rate_kbps, burst, partial(list, [old]), 0)
    return found
