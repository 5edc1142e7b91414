"""Every mistake in an experiment file is reported before a lab starts."""

import shutil
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from click.testing import CliRunner
from fresh_checkout import ROOT

from gmanet import InputError, run_experiment
from gmanet.cli.main import main
from gmanet.harness.experiment.reading import read_experiment

HEAD = "network: triangle.yaml\nduration: 10s\n"
FLOW = "flows:\n  f: {from: office, to: server, kind: tcp}\n"
PARALLEL = """
switches: [a, b]
links: [{between: [a, b], capacity: 1Mbps, name: north}, {between: [a, b], capacity: 1Mbps, name: south}]
hosts: {office: {switch: a, capacity: 1Mbps}, server: {switch: b, capacity: 1Mbps}}
"""
LINE = """
switches: [a, b, c]
links:
  - {between: [a, b], capacity: 1Mbps}
  - {between: [b, c], capacity: 1Mbps}
hosts:
  office: {switch: a, capacity: 1Mbps}
  phone: {switch: a, capacity: 1Mbps}
  server: {switch: b, capacity: 1Mbps}
"""


@pytest.fixture
def write(tmp_path):
    shutil.copy(ROOT / "examples/experiments/triangle.yaml", tmp_path)
    (tmp_path / "parallel.yaml").write_text(f"version: 1{PARALLEL}")

    def write(text):
        (tmp_path / "x.yaml").write_text(text)
        return tmp_path / "x.yaml"

    return write


def test_the_example_is_short_and_says_what_it_means():
    file = ROOT / "examples/experiments/attack.yaml"
    assert len(file.read_text().splitlines()) < 25
    experiment = read_experiment(file)
    ((transfer, call, attack),) = (case.flows for case in experiment.cases)
    assert (transfer.kind, transfer.congestion, transfer.dscp, transfer.paced) == ("tcp", "cubic", 46, True)
    assert (call.rate_bps, call.start_s, call.stop_s) == (1.9e6, 0, 15)
    assert (attack.start_s, attack.stop_s, attack.dscp, attack.paced) == (5, 13, 46, False)
    assert [point.scheme for point in experiment.points()] == ["gma", "priority", "best-effort"]
    assert [name.rpartition("/")[2] for name in experiment.files] == ["attack.yaml", "triangle.yaml"]


def test_events_are_sorted_and_find_their_links(write):
    events = """events:
      - {at: 5s, up: [b, c]}
      - {at: 1s, silence: [b, c]}
      - {at: 2s, kill_controller}
      - {at: 3s, start_controller: true}
      - {at: 4s, reload: triangle.yaml}
      - {at: 6s, run: ss -ti, on: office}
    """
    experiment = read_experiment(write(HEAD + FLOW + events))
    found = experiment.cases[0].events
    labels = [
        "b-c silent",
        "kill controller",
        "start controller",
        "reload triangle.yaml",
        "b-c up",
        "ss on office",
    ]
    assert [event.label for event in found] == labels
    assert found[0].link == found[4].link == 2
    assert experiment.settings.bfd_interval_s == 0.1


def test_a_link_among_parallel_ones_goes_by_its_name(write):
    text = f"network: parallel.yaml\nduration: 2s\n{FLOW}events: [{{at: 1s, down: south}}]"
    assert read_experiment(write(text)).cases[0].events[0].link == 1
    with pytest.raises(InputError, match="2 links join 'a' and 'b': name one of 'north', 'south'"):
        read_experiment(write(text.replace("south", "[a, b]")))


def test_each_repeat_draws_a_random_network_anew_and_a_share_follows_its_allocation():
    flows = {"f": {"from": "h1", "to": "h8", "kind": "udp", "rate": "50%"}}
    keys = {"network": ["ba:8,2", "ba:8,2,7"], "duration": "2s", "flows": flows, "repeat": 2, "seed": 6}
    six, seven, pinned, pinned_again = read_experiment(keys).cases
    assert six.network != seven.network == pinned.network == pinned_again.network
    assert (pinned.seed, pinned_again.seed) == (6, 7)
    assert six.flows[0].rate_bps != seven.flows[0].rate_bps > 0


def test_a_runs_name_changes_with_all_that_it_depends_on_and_with_nothing_else(write, tmp_path):
    def keys(text):
        return {point.key for point in read_experiment(write(text)).points()}

    first = keys(HEAD + FLOW)
    assert first < keys(f"# a remark\n{HEAD}{FLOW}repeat: 2")
    assert first > keys(f"{HEAD}{FLOW}schemes: gma")
    for more in ("seed: 2", "buffer: 20ms", "scale: 0.5", "interval: 1s", "events: [{at: 1s, down: [a, b]}]"):
        assert first.isdisjoint(keys(HEAD + FLOW + more))
    network = tmp_path / "triangle.yaml"
    network.write_text(network.read_text().replace("30Mbps", "31Mbps"))
    assert first.isdisjoint(keys(HEAD + FLOW))


def test_a_dict_may_hold_numpys_numbers_and_a_scale_names_the_same_runs_however_it_is_written():
    flows = defaultdict(dict, f={"from": "h1", "to": "h2", "kind": "ping"})
    keys = {"network": "ring:3", "duration": "2s", "flows": flows, "repeat": np.int64(2)}
    ways = [
        read_experiment(keys | {"scale": np.float64(1)}),
        *(read_experiment(keys, x) for x in (1, Fraction(1))),
    ]
    assert len({tuple(point.key for point in each.points()) for each in ways}) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  office: {switch: a, capacity: 1Mbps}\n", "", "port 1 of 'a', other.yaml has a link to 'phone'"),
        ("[a, b, c]", "[b, a, c]", "switch 'b', other.yaml has the dpid 1 and the lab has the dpid 2"),
        ("hosts:", "  - {between: [a, c], capacity: 1Mbps}\nhosts:", "the lab has no such port"),
    ],
)
def test_a_reload_cannot_rewire_the_lab(write, tmp_path, old, new, message):
    (tmp_path / "line.yaml").write_text(LINE)
    (tmp_path / "other.yaml").write_text(LINE.replace(old, new))
    text = f"network: line.yaml\nduration: 2s\n{FLOW}events: [{{at: 1s, reload: other.yaml}}]"
    with pytest.raises(InputError, match=message):
        read_experiment(write(text))


def test_what_is_likely_a_slip_gets_a_warning(write):
    events = "events: [{at: 1s, down: [a, b]}, {at: 2s, up: [a, c]}, {at: 3s, up: [b, a]}]"
    scale, link = read_experiment(write(f"{HEAD}{FLOW}scale: 0.0002\n{events}")).warnings
    assert scale.endswith("at scale 0.0002 its path has under 1 kbps, and so no meter")
    assert link.endswith("event 2 in triangle.yaml: a-c is up already")


def test_a_file_that_is_a_list_is_one_mistake(write):
    with pytest.raises(InputError, match=r"^\S*x.yaml:1: the file: expected a mapping"):
        read_experiment(write("[a]"))


def flow(keys):
    return f"{HEAD}flows:\n  f: {{{keys}}}\n"


def event(keys):
    return f"{HEAD}{FLOW}events:\n  - {{{keys}}}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD, "x.yaml:1: the file: 'flows' is missing"),
        (f"{HEAD}flows: {{}}", "name at least one"),
        (f"{HEAD}{FLOW}repeats: 2", "x.yaml:5: the file: unknown key 'repeats': did you mean 'repeat'?"),
        (f"{HEAD}{FLOW}schemes: [gma, fifo]", "unknown scheme 'fifo'"),
        (f"{HEAD}{FLOW}schemes: [gma, GMA]", "'gma' is repeated"),
        (f"{HEAD}{FLOW}scale: most", "a number above 0 or max"),
        (f"{HEAD}{FLOW}scale: 1e30", "outside the range"),
        (f"{HEAD}{FLOW}interval: 11s", "not between 0.01 s and 10 s"),
        (f"network: triangle.yaml\nduration: 10\n{FLOW}", "x.yaml:2: duration: '10' is not a time"),
        (f"network: nowhere.yaml\nduration: 10s\n{FLOW}", "nowhere.yaml: cannot read the file"),
        (f"network: [ba:8,2]\nduration: 10s\n{FLOW}", "was cut off by a comma"),
        ("switches: [a]", "this is a network, not an experiment"),
        (
            flow("from: ofice, to: server, kind: tcp"),
            "x.yaml:4: flow 'f' in triangle.yaml: unknown host 'ofice'",
        ),
        (flow("from: server, to: server, kind: tcp"), "both source and destination"),
        (flow("from: office, to: server, kind: udp"), "needs a 'rate'"),
        (flow("from: office, to: server, kind: udp, rate: 5"), "has no unit: add bps, kbps, Mbps or Gbps$"),
        (flow("from: office, to: server, kind: udp, rate: 0Mbps"), "not a rate that can be sent"),
        (flow("from: office, to: phone, kind: udp, rate: 50%"), "no allocation to phone"),
        (flow("from: office, to: server, kind: tcp, rate: 1Mbps"), "'rate' is for udp flows"),
        (flow("from: office, to: server, kind: tcp, congestion: cubik"), "did you mean 'cubic'"),
        (flow("from: office, to: server, kind: tcp, start: 5s, stop: 4s"), "not before its end"),
        (flow("from: office, to: server, kind: tcp, stop: 11s"), "not between 0 s and 10 s"),
        (flow("from: office, to: server, kind: tcp, marked: no, paced: yes"), "is not paced"),
        (HEAD + FLOW + "  g: {from: office, to: server, kind: ping, paced: no}", "paces a path as a whole"),
        (HEAD + FLOW.replace("f:", r'"a\nb":'), "has a control character"),
        (event("at: 1s"), "give exactly one of"),
        (event("at: 1s, down: [a, b], up: [a, c]"), "give exactly one of"),
        (event("down: [a, b]"), "'at' is missing"),
        (event("at: 1s, down: [a, d]"), "unknown switch 'd'"),
        (event("at: 1s, down: [a, a]"), "no link joins 'a' and 'a'"),
        (event("at: 1s, down: [office, a]"), "'office' is a host"),
        (event("at: 1s, down: a-b"), r"as in \[a, b\]"),
        (event("at: 1s, down"), "the value is missing"),
        (event("at: 1s, run: ls"), "'run' and 'on' go together"),
        (event("at: 1s, run: ls, on: nobody"), "unknown host or switch 'nobody'"),
        (event("at: 1s, kill_controller: false"), "write true"),
        (event("at: 1s, reload: 'ring:4'"), "a reload builds nothing"),
    ],
)
def test_a_mistake_is_named_with_its_line(write, text, message):
    with pytest.raises(InputError, match=message):
        read_experiment(write(text))


def test_all_mistakes_come_at_once_and_nothing_is_written(write, tmp_path):
    file = write(
        flow("from: nobody, to: server, kind: quic") + "events: [{at: 99s, down: [a, z]}]\nrepeat: 0"
    )
    with pytest.raises(InputError, match="5 problems"):
        run_experiment(file, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_folder_needs_a_name(write):
    with pytest.raises(InputError, match="the folder for the results must be a name or a path"):
        run_experiment(write(HEAD + FLOW), None)


def test_check_warns_of_a_mark_that_has_no_path(write):
    done = CliRunner().invoke(
        main, ["experiment", "--check", str(write(flow("from: office, to: phone, kind: ping")))]
    )
    assert done.exit_code == 0
    assert "office has no guaranteed path to phone" in done.stderr
    assert "Runs: 3, of 10 s each" in done.stdout
