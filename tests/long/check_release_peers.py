"""Part of `./run long release`: a controller of the second release and one of this checkout work together.

They peer over BGP and take each other's offers, and they share an election in one etcd.
"""

import sys
from contextlib import ExitStack
from importlib import import_module

import pytest
from dummy_switches import RunningController, changes_sent, eventually, switches_and_controller
from fresh_checkout import ROOT
from own_network import own_network
from small_networks import wired

from gmanet.controller.web.client import fetch
from gmanet.harness.lab.daemons.etcd import PrivateEtcd
from gmanet.topologies import load_network

pytestmark = pytest.mark.lab

PEERS_RELEASE = "dab0f34"
FILE = """
domain: {{asn: 6500{n}, router_id: 192.0.2.{n}, listen: 127.0.0.{n}}}
switches:
  s{n}: {{dpid: {n}, policy: {{h{n}: {{far: 8Mbps}}, far: {{h{n}: {offer}Mbps}}}}}}
hosts:
  h{n}: {{switch: s{n}, capacity: 10Mbps, address: 10.{n}.0.1, address6: "2001:db8:{n}::1"}}
neighbours:
  far: {{switch: s{n}, capacity: 10Mbps, asn: 6500{far}, peer: 127.0.0.{far}, password_file: key{more}}}
"""


@pytest.fixture
def released_program(monkeypatch):
    """The command `gmanet` of the release."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    path = import_module("release").environment(PEERS_RELEASE)["PYTHONPATH"]
    return "env", f"PYTHONPATH={path}", sys.executable, "-P", "-m", "gmanet.cli"


@pytest.fixture
def old_and_new(tmp_path):
    """Open vSwitch and two controllers, of which none has started."""
    with own_network(), switches_and_controller() as (ovs, old), ExitStack() as stack:
        yield ovs, old, RunningController(tmp_path, stack)


def gets_kbps(controller, host):
    routes = fetch(controller.http, "/paths")["routes"]
    return [(len(each["prefixes"]), each["installed_kbps"]) for each in routes if each["entry"] == host]


def far(status):
    return status["domain"]["neighbours"][0]


@pytest.mark.parametrize("more", ["", ", relation: customer"], ids=["the same file", "with a relation"])
def test_the_releases_offers_and_ours_are_understood_and_outlast_an_upgrade(
    old_and_new, released_program, more
):
    def at_rest(status):
        return status["in_sync"] and status["domain"]["settled"] and far(status)["session"] == "established"

    ovs, old, new = old_and_new
    options = "--grace", "0.3", "--cache-wait", "0.25"
    old.write(FILE.format(n=1, far=2, offer=3, more=""))
    new.write(FILE.format(n=2, far=1, offer=4, more=more))
    for each in (old, new):
        (each.file.parent / "key").write_text("a secret")
        ovs.build(load_network(each.file))
    old.start(*options, program=released_program)
    new.start(*options)
    ovs.point(["s1"], f"tcp:{old.listen}")
    ovs.point(["s2"], f"tcp:{new.listen}")
    eventually(lambda: (gets_kbps(old, "h1"), gets_kbps(new, "h2")) == ([(2, 4000)], [(2, 3000)]))
    was, before = old.until(at_rest), new.until(at_rest)
    assert "hint" not in far(was) and "hint" in far(before), "these are not the two versions"
    assert far(was)["problems"] == far(before)["problems"] == []

    ovs.shorten_backoff()
    old.kill()
    new.until(lambda status: far(status)["session"] == "restarting")
    old.start(*options)
    old.until(at_rest)
    assert changes_sent(new.until(at_rest)) == changes_sent(before)
    assert (gets_kbps(old, "h1"), gets_kbps(new, "h2")) == ([(2, 4000)], [(2, 3000)])


def test_the_release_and_this_checkout_take_over_from_each_other(old_and_new, released_program, tmp_path):
    def leads(controller):
        return controller.until(lambda status: status["role"] == "leader" and status["in_sync"])["election"]

    def follows(controller, leader):
        def agrees(status):
            return status["role"] == "standby" and status["election"]["generation"] == leader["generation"]

        assert controller.until(agrees)["election"]["leader"] == leader["leader"]

    ovs, old, new = old_and_new
    network, etcd = wired("a-b b-c"), PrivateEtcd(tmp_path)
    options = "--etcd", etcd.url, "--cache-wait", "0.25"
    with ExitStack() as stack:
        stack.callback(etcd.kill)
        etcd.start()
        ovs.build(network)
        for each in (old, new):
            each.write(network)
        old.start(*options, program=released_program)
        ovs.point("abc", f"tcp:{old.listen}")
        first = leads(old)
        new.start(*options)
        ovs.point("abc", f"tcp:{old.listen}", f"tcp:{new.listen}")
        follows(new, first)

        old.kill()
        second = leads(new)
        assert "lease_s" not in first and "lease_s" in second, "these are not the two versions"
        old.start(*options, program=released_program)
        follows(old, second)
        new.kill()
        assert first["generation"] < second["generation"] < leads(old)["generation"]
