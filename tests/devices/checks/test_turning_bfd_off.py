"""What `--check` does to BFD after `--apply`, on a model of the database's Interface table."""

import json
from collections import defaultdict

import pytest
from small_networks import wired

from gmanet.allocation import make_plan
from gmanet.devices import bridge_setup, ovsdb_reading
from gmanet.devices.bridge import plan_bridge
from gmanet.devices.checks import inspection
from gmanet.devices.checks.finding import Finding
from gmanet.devices.ovsdb_changes import bfd_changes

PLAN = make_plan(wired("a-b"))
DEVICE = "a-eth2"


def bridge(interval_s=None):
    return plan_bridge(PLAN, "a", "tcp:127.0.0.1:6653", bfd_interval_s=interval_s)


class MockOvsdb:
    """The bridge `a` with its one link, whose far end answers BFD."""

    def __init__(self):
        self.maps, self.cfm_id, self.reads, self.finding = defaultdict(dict), [], 0, None

    def run(self, *argv):
        words = " ".join(argv)
        if "--format=json" in argv:
            self.reads += 1
            return "\n".join(json.dumps(table) for table in self._tables())
        if "add-flow" in argv:
            self.finding = Finding.of_cookie(int(words.split("cookie=")[1].split(",")[0], 16))
        for verb, table, _, *rest in (command.split() for command in words.split(" -- ")[1:]):
            if table == "Interface":
                self._change(verb, rest)
        return ""

    def apply(self, interval_s=None):
        ovsdb_reading.transact(bfd_changes(bridge(interval_s), ovsdb_reading.read_database()))

    def _change(self, verb, words):
        if verb == "remove":
            self.maps[words[0]].pop(words[1], None)
        elif words == ["cfm_mpid"]:
            self.cfm_id = []
        for key, value in (word.split("=") for word in words if verb == "set"):
            if key == "cfm_mpid":
                self.cfm_id = [int(value)]
            else:
                column, key = key.split(":")
                self.maps[column][key] = value.strip('"')

    def _tables(self):
        none, empty = ["set", []], ["map", []]
        own = {
            "name": "a",
            "ports": ["uuid", "id"],
            "datapath_id": "0000000000000001",
            "datapath_type": "",
            "other_config": empty,
        }
        own |= dict.fromkeys(("controller", "protocols", "fail_mode"), none)
        port = {"interfaces": ["uuid", "id"], "qos": none, "external_ids": empty}
        interface = {
            "name": DEVICE,
            "ofport": 2,
            "type": "",
            "link_speed": ["set", []],
            "ofport_request": 2,
            "cfm_mpid": ["set", self.cfm_id],
        }
        interface |= {name: ["map", list(self.maps[name].items())] for name in ("bfd", "external_ids")}
        interface["bfd_status"] = ["map", [["state", "up"]]]
        for row in (own, port, interface):
            yield {"headings": ["_uuid", *row], "data": [[["uuid", "id"], *row.values()]]}
        yield from [{"headings": [], "data": []}] * 2


@pytest.fixture
def switch(monkeypatch):
    switch = MockOvsdb()
    for module in (ovsdb_reading, inspection):
        monkeypatch.setattr(module, "run", switch.run)
    monkeypatch.setattr(inspection, "read_queues", lambda _: {})
    monkeypatch.setattr(inspection, "_read_mtus", dict)
    monkeypatch.setattr(bridge_setup, "check_machine", lambda: None)
    switch.apply()
    return switch


def test_a_check_reads_the_database_once_and_reports_what_it_put_in_force(switch):
    switch.reads = 0
    released, found = bridge_setup.check_bridge(bridge())
    assert (released, found.unwatched, switch.finding.unwatched) == ([f"{DEVICE}: BFD in force"], (), 0)
    assert (switch.cfm_id, switch.reads) == ([], 1)


@pytest.mark.parametrize("was_in_force", [False, True])
def test_bfd_that_was_turned_off_stays_off_until_it_is_applied_again(switch, was_in_force):
    if was_in_force:
        bridge_setup.check_bridge(bridge())
    switch.apply(0)
    assert not list(bfd_changes(bridge(0), ovsdb_reading.read_database()))
    released, found = bridge_setup.check_bridge(bridge())
    assert (released, bool(switch.cfm_id), switch.finding.unwatched) == ([], True, 1)
    assert found.turned_off == (DEVICE,)
    switch.apply()
    assert bridge_setup.check_bridge(bridge())[0] == [f"{DEVICE}: BFD in force"]
