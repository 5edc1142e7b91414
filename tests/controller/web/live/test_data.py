"""What the live page is told of lanes."""

from simulator import installed
from with_lanes import lane, square

from gmanet import Contract
from gmanet.controller.web.live.data import LiveData
from gmanet.controller.web.snapshot import Snapshot
from gmanet.controller.web.status import status


def test_a_lane_has_its_own_meter_and_its_own_words():
    network = square(lane("ha", "hb", 1, dscp=34), Contract("ha", "hb", 1000), lane("ha", "hc", 2))
    seen, live = Snapshot.of(installed(network).supervisor), LiveData()
    paths = live.paths(seen, {"from": "ha"})["paths"]
    assert [path["installed"] for path in paths] == [path["meter"] for path in paths]
    assert {path["lane"]["words"]: path["meter"] for path in paths if path["lane"]} == {
        "lane for DSCP 34": 1000,
        "lane": 2000,
    }
    contracts = live.state(seen, status(seen))["contracts"]
    assert [each["lane"] for each in contracts] == ["lane for DSCP 34", "", "lane"]
