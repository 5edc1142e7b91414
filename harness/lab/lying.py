"""What a lying domain does to its own switches."""

import re
from collections.abc import Callable

from ...allocation import Network
from ...domains import Domain
from ...enforcement import Table
from ...enforcement.pipeline import COPY_COOKIE, header

_COOKIE = 0x11E

Ofctl = Callable[..., str]


def drop_meters_and_forge(whole: Network, liar: Domain, ofctl: Ofctl) -> None:
    """Let all through unmetered, and give what leaves by a border a route header with the neighbour's marks.

    A neighbour that believed it would hand the frame to whatever is on its switch's first other port.
    """
    for switch in liar.network.switch_by_name:
        flows = ofctl(switch, "dump-flows", f"table={Table.PATHS:d}", "--no-stats", "--no-names").splitlines()
        for flow in filter(re.compile(r"meter:\d+,").search, flows):
            ofctl(switch, "add-flow", re.sub(r"meter:\d+,", "", flow.strip()))
        ofctl(switch, "del-meters")
    for border in liar.network.borders:
        out = whole.interface(border.switch, border.port)
        ports = [each.port for each in whole.interfaces[out.peer] if each.port != out.peer_port][:1]
        copying = ofctl(out.peer, "dump-flows", f"cookie={COPY_COOKIE:#x}/-1")
        source = min(re.findall(r"set_field:([\w:]+)->eth_src", copying))
        target = header.route_address(ports, guaranteed=True).to_bytes(6).hex(":")
        match = f"cookie={_COOKIE},table={Table.DELIVER:d},priority=60000,dl_dst={border.mac}"
        actions = f"set_field:{source}->eth_src,set_field:{target}->eth_dst,output:{border.port}"
        ofctl(border.switch, "add-flow", f"{match},actions={actions}")


def stop_forging(liar: Domain, ofctl: Ofctl) -> None:
    """The domain's controller puts the rest right."""
    for switch in {border.switch for border in liar.network.borders}:
        ofctl(switch, "del-flows", f"cookie={_COOKIE}/-1")
