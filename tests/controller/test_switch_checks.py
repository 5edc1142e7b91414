"""What the controller finds out about real switches, and how it shows it."""

import json
import re
import subprocess
import urllib.error
import urllib.request
from dataclasses import replace

import pytest
from click.testing import CliRunner
from dummy_switches import eventually
from prometheus_client.parser import text_string_to_metric_families
from small_networks import wired

from gmanet.cli.main import main

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

RING = wired("a-b b-c c-a")


def get(controller, page, method="GET"):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(f"http://{controller.http}{page}", method=method)) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def gmanet_status(controller, *args):
    return CliRunner().invoke(main, ["status", "--http", controller.http, *args])


def serve_recabled(ovs, controller, cabled):
    controller.write(RING)
    controller.start("--sync-interval", "0.3")
    ovs.build(cabled)
    ovs.point("abc", f"tcp:{controller.listen}")


def test_swapped_cables_are_reported_by_name(ovs, controller):
    ab, bc, ca = RING.links
    serve_recabled(ovs, controller, replace(RING, links=(replace(ab, a_port=3), bc, replace(ca, b_port=2))))
    status = controller.until(lambda status: sum("miswired" in p for p in status["problems"]) == 4)
    assert "miswired: a port 2 should lead to b port 2, but leads to c port 3" in status["problems"]
    assert [link["cabling"] for link in status["links"]][::2] == ["miswired", "miswired"]
    status = controller.until(lambda status: len(status["links_down"]) == 2)
    assert [link["fault"] for link in status["links"]] == ["miswired", None, "miswired"]
    assert get(controller, "/health")[0] == 503
    shown = gmanet_status(controller)
    assert shown.exit_code == 1
    assert "b port 2 should lead to a port 2, but leads to a port 3" in shown.output
    assert 'gmanet_link_miswired{link="a:2-b:2"} 1.0' in get(controller, "/metrics")[1]


def test_a_link_in_a_hosts_port_is_reported_by_name(ovs, controller):
    hosts, links = (replace(RING.hosts[0], port=2), *RING.hosts[1:]), RING.links
    serve_recabled(
        ovs, controller, replace(RING, hosts=hosts, links=(replace(links[0], a_port=1), *links[1:]))
    )
    controller.until_problem("miswired: b port 2 should lead to a port 2, but leads to a port 1")


def test_a_missing_port_is_reported_and_routed_around(ovs, controller, serve):
    serve(RING)
    ovs.vsctl("del-port", "a", "a-2")
    status = controller.until_problem("a: it has no port 2, which should lead to b")
    assert status["links_down"] == ["a:2-b:2"]
    missing = next(each for each in status["problem_details"] if each["kind"] == "port_missing")
    assert (missing["place"]["switch"], missing["place"]["port"], status["healthy"]) == ("a", 2, False)
    assert re.search(r'gmanet_problem\{.*kind="port_missing".*port="2"', get(controller, "/metrics")[1])
    eventually(lambda: "problem began [port_missing]: a: it has no port 2" in controller.log())


def test_too_few_meter_ids_are_reported(controller, serve):
    serve(RING, "--meter-ids", "1-1", wait=False)
    controller.until_problem("a: it has room for 1 meters, so 1 of its paths have no guarantee")


def test_an_openflow_error_is_shown_with_its_cause_and_the_change_tried_again(ovs, controller, serve):
    serve(RING, "--sync-interval", "0.5")
    before = ovs.rules("a")
    limit = ("--id=@t", "create", "Flow_Table", "flow_limit=1", "overflow_policy=refuse")
    ovs.vsctl("--", *limit, "--", "set", "Bridge", "a", "flow_tables:2=@t")
    ovs.ofctl("del-flows", "a", "table=2")
    status = controller.until_problem("a: it refused a change")
    cause = "a: OFPET_FLOW_MOD_FAILED(5) OFPFMFC_TABLE_FULL(1), caused by: add flow table=2"
    assert status["recent_errors"][0]["message"].startswith(cause)
    assert cause in controller.log()
    assert cause in gmanet_status(controller).output
    ovs.vsctl("clear", "Bridge", "a", "flow_tables")
    controller.until_in_sync()
    assert ovs.rules("a") == before


def test_the_pages_and_the_status_command(ovs, controller):
    odd = 'x"\\ {y}'
    network = wired("a-b", "x@a y@b", capacity=16_000)
    network = replace(network, hosts=(replace(network.hosts[0], name=odd), network.hosts[1]))
    controller.write(network)
    controller.start("--sync-interval", "0.3")
    assert get(controller, "/health") == (503, "a: not connected\nb: not connected\n")
    assert gmanet_status(controller).exit_code == 1
    ovs.build(network)
    ovs.point("ab", f"tcp:{controller.listen}")
    controller.until(lambda status: status["in_sync"] and status["links"][0]["cabling"] == "confirmed")
    assert get(controller, "/health") == (200, "ok\n")
    assert [get(controller, "/nothing")[0], get(controller, "/status", "POST")[0]] == [404, 501]
    assert [switch["meters"] for switch in json.loads(get(controller, "/switches")[1])["switches"]] == [1, 1]
    assert gmanet_status(controller).exit_code == 0
    assert json.loads(gmanet_status(controller, "--json").stdout)["in_sync"]

    frame = "eth(src=00:00:00:00:00:01,dst=00:00:00:00:00:02),eth_type(0x0800),"
    frame += "ipv4(src=10.0.0.1,dst=10.0.0.2,proto=17,tos=184,ttl=64,frag=no),udp(src=1,dst=2)"
    ovs.run("ovs-appctl", "netdev-dummy/receive", "a-1", *[frame, "--len", "1000"] * 30)

    def counted():
        path = controller.paths()[0]
        return path["passed_bytes"] is not None and path["passed_bytes"] + path["dropped_bytes"] == 30_000

    eventually(counted)
    text = get(controller, "/metrics")[1]
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, text=True, capture_output=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    values = {sample.name: sample.value for sample in samples if sample.labels.get("src") == odd}
    assert values["gmanet_path_allocation_bytes_per_second"] == 2000
    assert 3000 <= values["gmanet_path_passed_bytes_total"] < values["gmanet_path_dropped_bytes_total"]

    controller.reload("switches: [")
    shown = gmanet_status(controller)
    assert (shown.exit_code, "The last reload failed" in shown.output) == (1, True)
    assert "gmanet_config_last_reload_successful 0.0" in get(controller, "/metrics")[1]
    controller.kill()
    shown = gmanet_status(controller)
    assert (shown.exit_code, "no controller answers" in shown.output) == (3, True)
