"""`./run long memory`: the controller's memory stays flat over 450 reloads, with Open vSwitch connected."""

import re
from pathlib import Path

import pytest
from dummy_switches import switches_and_controller

from gmanet.topologies import load_network

pytestmark = pytest.mark.lab


def test_memory_stays_flat_over_450_reloads():
    network, resident_mb = load_network("ba:16,2").scaled(1e-4), {}
    with switches_and_controller() as (ovs, controller):
        controller.write(network)
        controller.start()
        ovs.build(network)
        ovs.point(list(network.switch_by_name), f"tcp:{controller.listen}")
        for reloads in range(451):
            if reloads:
                controller.reload(network.scaled(1 - reloads / 1000))  # No two plans are alike.
            if reloads % 50 == 0:
                controller.until_in_sync()
                status = Path(f"/proc/{controller.process.pid}/status").read_text()
                resident_mb[reloads] = int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1000
    print("MB after so many reloads:", resident_mb)
    # The first reloads hold two plans at once, and fill the encoder's caches.
    assert max(resident_mb.values()) < resident_mb[50] + 3
