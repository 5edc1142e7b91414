"""What a port has besides its queues: BFD, which it must have, and a firewall, which it must not."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ...allocation import Plan
from ..lab import Lab

_BFD = "ovs-vsctl --format=json --columns=name,bfd,bfd_status,cfm_mpid list Interface"
# Without nft, the lab has no way to look. Nor has anybody an easy way to add rules.
_CHAINS = "if command -v nft >/dev/null; then nft list chains; fi"
# The lab's own silent links, and what `gmanet bridge` adds.
_KNOWN_TABLES = re.compile(r"silent\d+$|gmanet")
# The lab's own pace is slower only in a large network, at 20 ms a link.
_SLOWEST_MS, _MS_A_LINK = 1000, 20


def port_check_faults(lab: Lab, plan: Plan) -> Iterator[str]:
    """Every link whose failure BFD would miss, and every firewall on a port."""
    network, apart = plan.network, lab.apart()
    sharing = [name for name in network.switch_by_name if name not in apart]
    sessions: dict[str, Any] = {}
    for switch in (*sharing[:1], *apart):
        listed, _, chains = lab.run(switch, ["sh", "-c", f"{_BFD}; {_CHAINS}"]).stdout.partition("\n")
        sessions |= {row[0]: row[1:] for row in json.loads(listed)["data"]}
        for table, body in re.findall(r"^table (\w+ \S+) \{\n(.*?)^\}", chains, re.MULTILINE | re.DOTALL):
            hook = re.search(r"hook (?:in|e)gress (devices? [^;]*?) priority", body)
            if hook and not _KNOWN_TABLES.match(table.split()[1]):
                yield f"the nftables table {table} filters the frames of {hook[1]}"
    if (named_s := lab.bfd_interval_s()) == 0:
        return
    slowest_ms = max(_SLOWEST_MS, _MS_A_LINK * len(network.links), 1000 * (named_s or 0))
    for index, link in enumerate(network.links):
        for switch, port, peer in ((link.a, link.a_port, link.b), (link.b, link.b_port, link.a)):
            (_, settings), (_, status), hold = sessions[lab.device(switch, port)]
            if fault := _session_fault(dict(settings), dict(status), hold, slowest_ms, index in plan.down):
                yield f"the port of {switch} to {peer} {fault}, so a silent failure would go unnoticed"


def _session_fault(
    settings: dict[str, str], status: dict[str, str], hold: object, slowest_ms: float, is_down: bool
) -> str | None:
    if settings.get("enable") != "true":
        return "runs no BFD"
    if (interval_ms := max(int(settings.get(key, 1000)) for key in ("min_tx", "min_rx"))) > slowest_ms:
        return f"runs BFD only every {interval_ms:,} ms"
    if isinstance(hold, int) or settings.get("forwarding_if_rx") == "true":
        return "stays live whatever BFD finds"
    return None if is_down or status.get("state") == "up" else "has no BFD session that is up"
