"""`gmanet verify` on real Open vSwitch: it passes what holds, and can fail."""

from xml.etree import ElementTree

import pytest
from fresh_checkout import ROOT
from gmanet_process import busiest_link, gmanet, verify_json, verify_passes
from scapy.layers.inet import IP
from scapy.utils import rdpcap
from small_networks import data_centres_and_branches, wired

from gmanet.harness import open_lab, run_scenario, verify
from gmanet.harness.traffic.workload import full_load
from gmanet.report.junit import junit_xml
from gmanet.topologies import load_network

pytestmark = pytest.mark.lab

# `./run long lab` puts the networks that get only these through every scenario.
FULL_AND_BURST = ("--scenario", "full", "--scenario", "burst")


def test_a_mesh_passes_and_writes_its_files(tmp_path):
    files = ["--report", tmp_path / "r.html", "--junit", tmp_path / "j.xml", "--pcap", tmp_path / "pcap"]
    result = verify_passes("ba:16,2", *files)
    full, rogue, _, control, burst = result["scenarios"]
    assert [scenario["name"] for scenario in result["scenarios"]] == [
        "full",
        "rogue",
        "flood",
        "control",
        "burst",
    ]
    assert len(full["paths"]) + len(result["unmetered_paths"]) == 240
    assert all(0.98 <= path["offered_bps"] / (1000 * path["meter_kbps"]) <= 1 for path in full["paths"])
    assert len({path["src"] for path in rogue["paths"] if not path["compliant"]}) == 16
    assert any(link["guaranteed_drops"] for link in control["links"])
    assert all(0 < path["longest_delay_s"] <= path["delay_bound_s"] for path in burst["paths"])
    assert result["summary"].endswith("240 of 240 paths tested (100%).")

    assert "ba:16,2" in (tmp_path / "r.html").read_text()
    assert len(ElementTree.parse(tmp_path / "j.xml").findall(".//testcase")) == 5
    captured = rdpcap(str(tmp_path / "pcap" / "full-h3.pcap"))
    assert len(captured) == sum(path["received"] for path in full["paths"] if path["dst"] == "h3")
    assert {(frame[IP].dst, frame[IP].tos >> 2) for frame in captured} == {("10.0.0.3", 46)}


@pytest.mark.parametrize(
    "args",
    [("ba:16,1", *FULL_AND_BURST), pytest.param(("tight:4",), marks=pytest.mark.long)],
    ids=lambda args: args[0],
)
def test_a_full_link_loses_nothing(args):
    assert busiest_link(verify_passes(*args)) >= 0.95


@pytest.mark.long
def test_three_paths_per_pair():
    paths = verify_passes("ba:12,2", "--paths", 3, *FULL_AND_BURST)["scenarios"][0]["paths"]
    assert len({path["dscp"] for path in paths}) == 3


@pytest.mark.long
def test_prefixes_ipv6_named_ports_and_jumbo_frames_pass():
    result = verify_passes(ROOT / "examples/offices.yaml", "--duration", 2)
    assert result["summary"].endswith(
        "Covered: IPv4, IPv4 prefixes, IPv6, IPv6 prefixes, to TCP 5432, from TCP 5432, to UDP 5060, "
        "from UDP 5060, frames of 9014 bytes."
    )
    assert "the flood, in IPv4 and IPv6, lost" in result["scenarios"][2]["reason"]


def test_it_fails_without_meters():
    code, result = verify_json("ba:8,2", "--no-meters", "--scenario", "rogue", "--duration", 2)
    assert (code, result["verdict"]) == (1, "fail")
    assert "exceeded rate and burst" in result["summary"]


@pytest.mark.long
def test_it_fails_with_meters_a_fifth_too_high():
    network = load_network("ba:16,1").scaled(1e-5)
    with open_lab(network) as lab:
        assert run_scenario(lab, "rogue").verdict == "pass"
        lab.reload(network.scaled(1.2))
        assert run_scenario(lab, "rogue").verdict == "fail"


def test_it_fails_without_priority():
    with open_lab(load_network("tight:2").scaled(5e-5)) as lab:
        for link in lab.plan().links:
            lab.run(link.source, ["tc", "filter", "del", "dev", lab.device(link.source, link.port)])
        result = run_scenario(lab, "flood")
    assert result.verdict == "fail"
    assert result.lost > 0


@pytest.mark.parametrize(
    ("stall_s", "offered"), [pytest.param(0.15, True, marks=pytest.mark.long), (2, False)]
)
def test_a_stalled_switch_pauses_the_traffic_and_loses_none(stall_s, offered):
    stall = f"p=$(cat /run/openvswitch/ovs-vswitchd.pid); kill -STOP $p; sleep {stall_s}; kill -CONT $p"
    with open_lab(load_network("tight:2").scaled(5e-5)) as lab:
        lab.start_traffic(full_load(lab.plan(), 6).streams(lab.plan(), 6), 6)
        assert lab.run("s1", ["sh", "-c", stall]).returncode == 0
        measured = lab.finish_traffic()
    assert measured.stall_s >= stall_s - 0.02
    assert (measured.offered_share >= 0.98) == offered
    assert sum(outcome.sent for outcome in measured.outcomes) > 0
    assert not any(outcome.lost for outcome in measured.outcomes)


def test_a_scale_beyond_the_machine_is_inconclusive():
    code, result = verify_json("ba:8,2", "--scale", 1, "--scenario", "full", "--duration", 1)
    assert (code, result["verdict"]) == (3, "inconclusive")
    assert "offered only" in result["summary"]


@pytest.mark.long
def test_a_scale_below_every_meter_is_inconclusive():
    done = gmanet("verify", "ba:4,1", "--scale", 1e-9)
    assert done.returncode == 3
    assert "12 paths, with 100.00% of it, are below the 1 kbps" in done.stdout


@pytest.mark.long
def test_the_smallest_network_is_overloaded_too_but_cannot_fail_over():
    result = verify(wired("a-b"), ["control", "flood", "failover"], duration_s=1)
    assert [scenario.verdict for scenario in result.scenarios] == ["pass", "pass", "inconclusive"]
    assert any(link.best_effort_drops for link in result.scenarios[0].links if link.source == "a")


def test_names_never_reach_a_shell(tmp_path):
    (tmp_path / "net.yaml").write_text(
        """
        version: 1
        switches: {"</script><b>": {}, "=1+1": {}, "$(touch pwned)": {}, lo: {}}
        hosts:
          "x; touch pwned": {switch: "</script><b>", capacity: 2Mbps, address: 192.0.2.7}
          "../Zürich": {switch: lo, capacity: 2Mbps, port: 4000}
        links:
          - {between: ["</script><b>", "=1+1"], capacity: 1Mbps}
          - {between: ["=1+1", "$(touch pwned)"], capacity: 1Mbps}
          - {between: ["$(touch pwned)", lo], capacity: 1Mbps}
        """
    )
    done = gmanet("verify", "net.yaml", "--scenario", "full", "--duration", 1, "--pcap", "p", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert {path.name for path in tmp_path.rglob("*")} == {"net.yaml", "p", "full-h1.pcap", "full-h2.pcap"}


@pytest.mark.long
def test_small_paths_get_a_pass_of_their_own(tmp_path):
    result = verify(data_centres_and_branches(), ["full", "burst"], duration_s=1, pcap=tmp_path)
    assert result.verdict == "pass", result.summary
    assert any(not path.meter_kbps for path in result.plan.paths)
    assert (result.tested_paths, result.unmetered) == (56, ())
    assert all(scale > result.scale for scale in result.further_scales)
    assert len(result.scenarios[0].paths) == 56
    assert all(0 < path.sent == path.received for scenario in result.scenarios for path in scenario.paths)
    assert (tmp_path / f"scale-{result.further_scales[0]:g}" / "full-branch0.pcap").exists()


def test_a_run_that_tests_under_half_of_the_paths_is_inconclusive():
    result = verify(data_centres_and_branches(), ["full"], duration_s=1, scale=1e-6)
    assert [scenario.verdict for scenario in result.scenarios] == ["pass"]
    assert result.summary.startswith("inconclusive: only 2 of 56 paths tested (3%)")
    assert 'errors="1"' in junit_xml(result)
