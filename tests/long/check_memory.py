"""`./run long memory`: the controller's memory stays flat over 450 reloads, with switches connected."""

import re
from contextlib import ExitStack
from pathlib import Path

from dummy_switches import RunningController
from mock_switch import MockSwitch

from gmanet.topologies import load_network


def test_memory_stays_flat_over_450_reloads(tmp_path):
    network, resident_mb = load_network("ba:16,2").scaled(1e-4), {}
    with ExitStack() as stack:
        controller = RunningController(tmp_path, stack)
        controller.write(network)
        controller.start("--cache-wait", "0.25")
        for switch in network.switches:
            ports = [interface.port for interface in network.interfaces[switch.name]]
            stack.enter_context(MockSwitch(controller.listen, switch.dpid, ports))
        for reloads in range(451):
            if reloads:
                controller.reload(network.scaled(1 - reloads / 1000))  # No two plans are alike.
            if reloads % 50 == 0:
                controller.until_in_sync()
                status = Path(f"/proc/{controller.process.pid}/status").read_text()
                resident_mb[reloads] = int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1000
    print("MB after so many reloads:", resident_mb)
    # The first reloads hold two plans at once, and fill the caches.
    assert max(resident_mb.values()) < resident_mb[50] + 3
