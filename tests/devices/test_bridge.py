from fractions import Fraction

import pytest
from own_bridges import CLEARING

from gmanet.allocation import InputError, make_plan
from gmanet.devices.bridge import plan_bridge
from gmanet.devices.ovsdb_changes import Database, FoundBridge, FoundPort, database_changes
from gmanet.topologies import load_network

PLAN = make_plan(load_network(CLEARING))
LOCAL = "tcp:127.0.0.1:6653"


def test_each_port_has_its_number_device_and_outgoing_link():
    bridge = plan_bridge(PLAN, "bern", LOCAL, devices=[("geneva", "eth0"), ("1", "eth1")], name="br0")
    assert (bridge.name, bridge.dpid) == ("br0", 2)
    assert [(p.number, p.device, p.link.target, p.link.metered_bps) for p in bridge.ports] == [
        (1, "eth1", "bern_bank", 3_000_000),
        (2, "br0-eth2", "zurich", 6_000_000),
        (3, "eth0", "geneva", 9_000_000),
    ]


def test_only_the_userspace_datapath_sorts_by_dscp():
    assert plan_bridge(PLAN, "bern", LOCAL).dscps == ()
    assert plan_bridge(PLAN, "bern", LOCAL, datapath="user").dscps == (46,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": [("genva", "eth0")]}, "unknown interface .genva.: did you mean .geneva."),
        ({"devices": [("geneva", "eth0"), ("3", "eth1")]}, "two devices"),
        ({"devices": [("geneva", "eth0"), ("zurich", "eth0")]}, "eth0 cannot be both"),
        ({"devices": [("geneva", "bern")]}, "the bridge itself"),
        ({"devices": [("geneva", "eth0 root")]}, "--port 3=DEVICE"),
        ({"devices": [("geneva", "--help")]}, "--port 3=DEVICE"),
        ({"name": "fifteen-letters"}, "--port 1=DEVICE"),
        ({"name": "New York"}, "with --bridge"),
    ],
)
def test_bad_names(options, message):
    with pytest.raises(InputError, match=message):
        plan_bridge(PLAN, "bern", LOCAL, **options)


def test_a_port_that_others_added_stays_unless_it_holds_a_wanted_number():
    bridge = plan_bridge(PLAN, "bern", LOCAL)

    def with_monitor_at(number):
        return Database({"bern": FoundBridge({}, ())}, {"tap0": FoundPort("bern", number, None, None, False)})

    assert not any("tap0" in command for command in database_changes(bridge, with_monitor_at(9)))
    with pytest.raises(InputError, match="ovs-vsctl del-port bern tap0"):
        database_changes(bridge, with_monitor_at(2))


def test_two_bridges_cannot_be_the_same_switch():
    found = Database({"br0": FoundBridge({"other_config:datapath-id": "0000000000000002"}, ())})
    with pytest.raises(InputError, match="--bridge br0"):
        database_changes(plan_bridge(PLAN, "bern", LOCAL), found)


@pytest.mark.parametrize(
    "interval_s", [-1, 0.0004, 0.0015, 61, float("nan"), Fraction(10**400), "10ms", True]
)
def test_bad_bfd_intervals(interval_s):
    with pytest.raises(InputError, match="whole milliseconds from 1 ms to 60 s"):
        plan_bridge(PLAN, "bern", LOCAL, bfd_interval_s=interval_s)


def test_only_links_between_switches_get_bfd():
    commands = database_changes(plan_bridge(PLAN, "bern", LOCAL, bfd_interval_s=0.07), Database())
    assert [command[2] for command in commands if 'bfd:min_tx="70"' in command] == ["bern-eth2", "bern-eth3"]
