"""The queues of the baselines, and a controller of the user's own."""

import json
import sys

import pytest
from small_networks import wired

from gmanet import InputError, LabOptions, open_lab, verify

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

NETWORK = wired("s1-s2", "h1@s1 h2@s2")


@pytest.mark.parametrize(
    ("kind", "expected"), [("equal", {"pfifo_head_drop": 1, "bfifo": 1514}), ("plain", {"bfifo": 1514})]
)
def test_every_queue_of_a_baseline_holds_the_buffer(kind, expected):
    with open_lab(NETWORK, LabOptions(queues=kind, buffer_s=0.2)) as lab:
        for link in lab.plan().links:
            show = ["tc", "-json", "qdisc", "show", "dev", lab.device(link.source, link.port)]
            queues = json.loads(lab.run(link.source, show).stdout)
            frames = round(link.capacity_bps * 0.2 / 8 / 1514)
            limits = {queue["kind"]: queue["options"]["limit"] for queue in queues if queue["kind"] != "htb"}
            assert limits == {name: frames * size for name, size in expected.items()}
        assert lab.run("h1", ["ping", "-c1", "-Q", "0xb8", "h2"]).returncode == 0


def test_a_controller_that_ends_is_quoted():
    options = LabOptions(controller=[sys.executable, "-c", "exit('no such app')"])
    with pytest.raises(InputError, match="has ended\nno such app"), open_lab(NETWORK, options):
        pass
    with pytest.raises(InputError, match="verify tests gmanet's controller"):
        verify(NETWORK, options=options)
