"""What a following host is told while its meters have less than the plan."""

from simulator import installed
from small_networks import MBPS, wired

from gmanet.controller.web.pacing import PacingPage


def test_a_host_is_told_its_meters_rate_until_a_change_of_policy_is_over():
    old, new = (wired("a-b b-c c-a c-d", "x@a y@b", capacity=mbps * MBPS) for mbps in (10, 20))
    model = installed(old, cabled=new)
    page, versions = PacingPage(model.supervisor), set()

    def told_and_metered():
        [meter] = model.run(2).switches["a"].meters.values()
        told = page.json("x", "")
        versions.add(told["version"])
        assert [(each["rate_bps"], each["burst_bytes"]) for each in told["classes"]] == [
            (1000 * meter.rate_kbps, 125 * meter.burst_kbit)
        ]
        return told["settled"]

    model.disconnect("d")
    model.reload(new)
    assert not told_and_metered()
    model.set_down([0])
    assert not told_and_metered()
    model.connect("d")
    model.settle()
    assert told_and_metered()
    assert len(versions) == 3
