"""Experiments with real packets."""

import csv
import json
import re
import shlex
import signal
import subprocess
from collections import Counter

import pytest
from fresh_checkout import ROOT
from gmanet_process import GMANET, gmanet

from gmanet import run_experiment
from gmanet.harness.linux import wait_until

pytestmark = pytest.mark.lab

TRIANGLE = ROOT / "examples/experiments/triangle.yaml"
FILES = {"series.csv", "summary.csv", "figure.png", "figure.pdf", "report.html", "manifest.json", "runs"}


def rows(file):
    with file.open(newline="") as text:
        return list(csv.DictReader(text))


def captured_bps(file, rule, started_at, interval_s):
    """The bit/s of each interval, as tcpdump reads them from its own capture."""
    printed = subprocess.check_output(["tcpdump", "-ttner", file, rule], text=True, stderr=subprocess.DEVNULL)
    found = Counter()
    for at, size in re.findall(r"^([\d.]+) .*?, length (\d+):", printed, re.MULTILINE):
        found[int((float(at) - started_at) // interval_s)] += 8 * int(size) / interval_s
    return found


def compare_with_a_capture(tmp_path, schemes, seconds):
    """Unmarked UDP that overloads the link, beside marked TCP and a ping, through a cut."""
    to_server = {"to": "server", "start": "1s"}
    experiment = {
        "network": TRIANGLE,
        "scale": 1,
        "duration": f"{seconds}s",
        "interval": "1s",
        "schemes": schemes,
        "flows": {
            "tcp": {"from": "office", "kind": "tcp", "congestion": "reno", **to_server},
            "udp": {"from": "attacker", "kind": "udp", "rate": "8Mbps", "marked": False, **to_server},
            "icmp": {"from": "phone", "kind": "ping", **to_server},
        },
        "events": [
            {
                "at": "0s",
                "run": "tcpdump -Z root -Q in -i server-eth0 -s 96 -U --immediate-mode -w $GMANET_RUN.tap",
                "on": "server",
            },
            {"at": "2.5s", "down": ["a", "b"]},
            # More than a pipe holds, and then what is not UTF-8.
            {"at": "2.6s", "run": r"seq 30000; printf 'at \377 %s' $(date +%s.%N)", "on": "a"},
        ],
    }
    result = run_experiment(experiment, tmp_path, raw=True)
    for run in result.runs:
        tap = tmp_path / f"runs/{run.key}.tap"
        tcp, udp, ping = run.flows
        for flow, rule in ((tcp, "tcp and greater 100"), (udp, "udp")):
            seen = captured_bps(tap, rule, run.started_at, 1)
            print(
                run.scheme, flow.name, [(each.throughput_bps, seen[n]) for n, each in enumerate(flow.series)]
            )
            assert flow.series[0].throughput_bps == seen[0] == 0
            assert seen
            for number, figures in list(enumerate(flow.series))[1:]:
                assert figures.throughput_bps == pytest.approx(seen[number], rel=0.03)
        assert 0.85 < tcp.goodput_bps / tcp.total.throughput_bps < 0.97
        assert ping.total.delay_s > 0
        *_, byte, printed_at = run.events[2].output.split()
        assert (byte, float(printed_at) < run.started_at + seconds) == ("\ufffd", True)
        assert (tmp_path / f"runs/{run.key}-event3.txt").read_bytes().startswith(b"1\n2\n")
        frames = rows(tmp_path / f"runs/{run.key}-frames.csv")
        assert sum(not frame["arrived_s"] for frame in frames) / len(frames) == pytest.approx(
            udp.total.loss, abs=0.01
        )
        assert 1 <= float(frames[0]["sent_s"]) < 1.2
        assert (tmp_path / f"runs/{run.key}-server.pcap").stat().st_size > 10**6
    return result


def test_the_series_agree_with_a_capture(tmp_path):
    (run,) = compare_with_a_capture(tmp_path, ["gma"], 4).runs
    tcp, udp, ping = run.flows
    assert tcp.total.throughput_bps == pytest.approx(4e6, rel=0.1)
    assert udp.total.loss > 0.15
    assert ping.total.delay_s < udp.total.delay_s / 5
    assert {file.name for file in tmp_path.iterdir()} == FILES


@pytest.mark.long
def test_the_baselines_agree_with_a_capture_and_share_their_buffers(tmp_path):
    priority, best_effort = compare_with_a_capture(tmp_path, ["priority", "best-effort"], 6).runs
    assert priority.buffers == best_effort.buffers
    assert priority.flows[0].total.throughput_bps > 8e6 > best_effort.flows[0].total.throughput_bps


@pytest.mark.long
def test_an_express_lane_keeps_its_delay_and_a_pacer_follows_a_failover(tmp_path):
    there = {"from": "head_office", "to": "exchange"}
    flows = {
        "call": {**there, "kind": "udp", "rate": "80%", "dscp": 44},
        "db": {**there, "kind": "tcp"},
        "flood": {"from": "branch", "to": "exchange", "kind": "udp", "rate": "900Mbps", "paced": False},
    }
    keys = {"network": ROOT / "examples/calls.yaml", "duration": "6s", "interval": "1s", "flows": flows}
    keys |= {"schemes": ["gma", "priority"], "events": [{"at": "2s", "down": ["east", "north"]}]}
    gma, priority = run_experiment(keys, tmp_path).runs
    for run in (gma, priority):
        assert run.flows[0].total.delay_s < 0.02
    assert priority.flows[2].total.delay_s > 0.05
    # The way round has half the allocation. A pacer at the old rate would lose a fifth of the segments.
    db = gma.flows[1]
    print(db.series)
    for figures in db.series[4:]:
        assert figures.throughput_bps == pytest.approx(119.3e6 * gma.scale, rel=0.1)
        assert figures.loss < 0.02


@pytest.mark.long
def test_the_readmes_figure(tmp_path):
    (line,) = re.findall(
        r"^\./run gmanet (experiment [^#\n]*)", (ROOT / "README.md").read_text(), re.MULTILINE
    )
    done = gmanet(*shlex.split(line), "-o", tmp_path, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    series = rows(tmp_path / "series.csv")
    for scheme in ("gma", "priority", "best-effort"):
        for flow, rate_bps in (("transfer", 4e6), ("call", 1.9e6)):
            own = [row for row in series if (row["scheme"], row["flow"]) == (scheme, flow)]
            attacked = [float(row["throughput_bps"]) for row in own if 6 <= float(row["time_s"]) < 13]
            if scheme == "gma":
                rates = [float(row["throughput_bps"]) for row in own]
                worst_second = min(sum(rates[n : n + 4]) / 4 for n in range(len(rates) - 3))
                assert worst_second >= 0.9 * rate_bps
            else:
                assert sum(attacked) / len(attacked) < 0.7 * rate_bps


@pytest.mark.long
def test_a_killed_sweep_goes_on_without_repeating_a_run(tmp_path):
    (file := tmp_path / "sweep.yaml").write_text(
        'network: ["ring:3", "ba:4,2"]\nduration: 1s\nrepeat: 2\n'
        "flows: {f: {from: h1, to: h3, kind: udp, rate: 90%}}\n"
        f"events: [{{at: 0s, on: h1, run: 'echo $GMANET_RUN >> {tmp_path}/begun'}}]\n"
    )
    out = tmp_path / "out"

    def finished():
        return {each.stem: each.read_bytes() for each in out.glob("runs/*.json")}

    with subprocess.Popen([*GMANET, "experiment", file, "-o", out]) as process:
        assert wait_until(lambda: len(finished()) >= 6, 300)
        process.send_signal(signal.SIGKILL)
    before = finished()
    result = json.loads(gmanet("experiment", file, "-o", out, "--json").stdout)
    assert (result["runs"], result["reused_runs"], len(before)) == (12, 6, 6)
    assert before.items() < finished().items()
    begun = Counter(line.rpartition("/")[2] for line in (tmp_path / "begun").read_text().split())
    assert begun == dict.fromkeys(finished(), 1)
    manifest = json.loads((out / "manifest.json").read_text())
    assert {(run["network"], run["scale"]) for run in manifest["runs"]} == {
        (network["name"], network["scale"]) for network in manifest["networks"]
    }
    assert all(row["runs"] == "2" and row["throughput_high_bps"] for row in rows(out / "summary.csv"))


@pytest.mark.long
def test_every_kind_of_event_has_its_effect(tmp_path):
    (halved := tmp_path / "halved.yaml").write_text(
        TRIANGLE.read_text().replace("4Mbps, c: 4Mbps}\n      phone", "2Mbps, c: 2Mbps}\n      phone")
    )
    events = [
        {"at": "1s", "silence": ["a", "b"]},
        {"at": "3s", "down": ["a", "c"]},
        {"at": "4s", "up": ["a", "b"]},
        {"at": "4s", "up": ["a", "c"]},
        {"at": "13s", "kill_controller": True},
        {"at": "14s", "run": "gmanet status", "on": "a"},
        {"at": "17s", "start_controller": True},
        {"at": "20s", "reload": halved},
    ]
    flows = {"f": {"from": "office", "to": "server", "kind": "udp", "rate": "3.5Mbps"}}
    keys = {"network": TRIANGLE, "scale": 1, "duration": "26s", "interval": "1s", "schemes": "gma"}
    (run,) = run_experiment(keys | {"flows": flows, "events": events}, tmp_path / "out").runs
    series = run.flows[0].series
    print([round(each.throughput_bps) for each in series], run.flags)
    assert series[0].loss == series[2].loss == series[12].loss == series[15].loss == series[19].loss == 0
    assert 0.1 < series[1].loss < 0.6
    assert series[3].loss > 0.9
    assert series[25].throughput_bps == pytest.approx(2e6, rel=0.05)
    assert any(flag.startswith("'gmanet on a' exited with") for flag in run.flags)


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "flag"),
    [
        ("flows: {f: {from: office, to: server, kind: udp, rate: 50Gbps}}", "offered only"),
        (
            "flows: {f: {from: office, to: server, kind: tcp}}\nevents: [{at: 1s, on: a, run: "
            "'p=$(cat $OVS_RUNDIR/ovs-vswitchd.pid); kill -STOP $p; sleep 0.3; kill -CONT $p'}]",
            "stalled for",
        ),
    ],
)
def test_a_machine_that_falls_behind_is_flagged(tmp_path, keys, flag):
    (file := tmp_path / "x.yaml").write_text(
        f"network: {TRIANGLE}\nscale: 1\nduration: 2s\nschemes: priority\n{keys}"
    )
    done = gmanet("experiment", file, "-o", tmp_path)
    assert done.returncode == 3, done.stderr
    for text in (
        done.stderr,
        *((tmp_path / name).read_text() for name in ("series.csv", "summary.csv", "report.html")),
    ):
        assert flag in text
    assert json.loads(gmanet("experiment", file, "-o", tmp_path, "--json").stdout)["reused_runs"] == 1
    again = gmanet("experiment", file, "-o", tmp_path, "--json", "--redo-flagged")
    assert json.loads(again.stdout)["reused_runs"] == 0
