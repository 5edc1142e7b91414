"""The queues on the lab's links: setting them up, and reading their counters."""

import json
import subprocess
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ...allocation import Plan
from ...devices.queues import BEST_EFFORT_HANDLE, EXPRESS_HANDLE, GUARANTEED_HANDLE
from ...topologies.mininet import device_name, shape
from ..options import LabOptions
from ..traffic.streams import LinkCounts, QueueCounts
from .disciplines import queue_commands, queue_frames

Counts = dict[tuple[str, int], LinkCounts]


class Queues:
    """Shapes each direction of each link in a plan. `nodes` maps the network's names to Mininet's nodes.

    `best_effort_s` is the longest that an equal or plain queue takes to drain, and 0 with planned ones.
    """

    def __init__(self, plan: Plan, nodes: Mapping[str, Any], options: LabOptions) -> None:
        network = plan.network
        dscps = network.paths.dscps_in_use
        sizes = ((queue_frames(link, options.buffer_s) * link.frame_bytes, link) for link in plan.links)
        drains_s = (8 * size / link.capacity_bps for size, link in sizes if options.queue_kind != "planned")
        self.best_effort_s = max(drains_s, default=0.0)
        # One tc serves all switches that share a namespace.
        sharing = [nodes[switch.name] for switch in network.switches if not nodes[switch.name].apart]
        self._devices: dict[Any, dict[str, tuple[str, int]]] = defaultdict(dict)
        commands: dict[Any, list[str]] = defaultdict(list)
        for link in plan.links:
            on_host = link.source in network.host_by_name
            node = nodes[link.source] if on_host or nodes[link.source].apart else sharing[0]
            device = device_name(nodes[link.source].name, link.port)
            self._devices[node][device] = link.source, link.port
            # The kernel datapath picks the queue by `set_queue`, as it does in a deployment.
            sorted_by = dscps if on_host or options.datapath == "user" else ()
            commands[node] += queue_commands(device, link, sorted_by, options)
        for node, lines in commands.items():
            # The queues of an earlier scale, if there are any.
            wipe = "".join(f"qdisc del dev {device} root\n" for device in self._devices[node])
            node.popen(["tc", "-force", "-batch", "-"], stdin=subprocess.PIPE).communicate(wipe.encode())
            shape(node, lines)

    def read(self) -> Counts:
        """The counters of every link, by source and port."""
        readers = {node: node.popen(["tc", "-s", "-json", "qdisc", "show"]) for node in self._devices}
        counts = {}
        for node, reader in readers.items():
            queues: dict[tuple[str, str], QueueCounts] = {}
            for qdisc in json.loads(reader.communicate()[0]):
                # What a border's pacer holds is guaranteed traffic too, and so is express traffic.
                is_paced = qdisc["kind"] == "tbf" and self._devices[node].get(qdisc["dev"], ("", 0))[1]
                key = (
                    qdisc["dev"],
                    GUARANTEED_HANDLE if is_paced or qdisc["handle"] == EXPRESS_HANDLE else qdisc["handle"],
                )
                so_far = queues.get(key, QueueCounts(0, 0))
                queues[key] = QueueCounts(
                    so_far.sent_bytes + qdisc["bytes"],
                    so_far.dropped + qdisc["drops"],
                    so_far.waiting + qdisc["qlen"],
                )
            for device, link in self._devices[node].items():
                # A queue that is missing counts nothing. The audit names it.
                counts[link] = LinkCounts(
                    *(
                        queues.get((device, handle), QueueCounts(0, 0))
                        for handle in (GUARANTEED_HANDLE, BEST_EFFORT_HANDLE)
                    )
                )
        return counts


def since(before: Counts, after: Counts) -> Counts:
    """What happened between two readings."""

    def difference(old: QueueCounts, new: QueueCounts) -> QueueCounts:
        return QueueCounts(new.sent_bytes - old.sent_bytes, new.dropped - old.dropped, new.waiting)

    return {
        link: LinkCounts(
            difference(before[link].guaranteed, counts.guaranteed),
            difference(before[link].best_effort, counts.best_effort),
        )
        for link, counts in after.items()
    }
