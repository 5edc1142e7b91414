import subprocess
import sys

import pytest
from click.testing import CliRunner
from worked_example import write_worked_example

from gmanet.cli.main import main


def check(*arguments):
    return CliRunner().invoke(main, ["check", *map(str, arguments)])


def test_a_valid_file_needs_no_heavy_library(tmp_path):
    path = write_worked_example(tmp_path / "n.yaml")
    code = "import sys; from gmanet.cli.main import main; main(standalone_mode=False); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", code, "check", path], capture_output=True, text=True, check=True
    )
    answer, modules = run.stdout.splitlines()
    assert answer == "ok: 6 switches, 5 hosts, 5 links"
    assert not {"numpy", "numba", "networkx", "mininet", "os_ken"} & set(modules.split())


def test_errors_exit_with_2(tmp_path):
    (tmp_path / "l.csv").write_text("from,to,speed\na,b,10\nb,c,10MB\n")
    result = check(tmp_path / "l.csv")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("error: 2 problems:\n")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("switches: [a, b]", "no paths between the 2 separate parts that hold 'a', 'b'"),
        ("switches: [a]", "fewer than two hosts"),
        ("switches: {a: {policy: {}}}", "no guarantee for hosts that their switch's matrix leaves out: 'h1'"),
        (f"switches: {list(range(2300))}", "is above the limit of 5,000,000"),
    ],
    ids=["parts", "hosts", "matrix", "paths"],
)
def test_warnings(tmp_path, text, warning):
    (tmp_path / "n.yaml").write_text(text)
    result = check(tmp_path / "n.yaml")
    assert result.exit_code == 0
    assert warning in result.stderr


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--rate-unit", "MB", "may mean bytes"),
        ("--default-capacity", "10", "has no unit"),
        ("--default-capacity", "0", "must be above 0"),
    ],
)
def test_bad_options(option, value, cause):
    result = check("ba:4,2", option, value)
    assert result.exit_code == 2
    assert option in result.stderr and cause in result.stderr


def test_fixed_buffers_are_held_against_the_bursts(tmp_path):
    def check_with(buffer):
        text = f"switches: {{a: {{buffer: {buffer}}}, b: }}\nlinks: [{{between: [a, b], capacity: 1Gbps}}]"
        (tmp_path / "net.yaml").write_text(text)
        return CliRunner().invoke(main, ["check", str(tmp_path / "net.yaml")])

    shortened, refused = check_with("2MB"), check_with("20kB")
    assert (shortened.exit_code, refused.exit_code) == (0, 2)
    assert "Bursts are shortened from 100 ms to 12 ms" in shortened.stderr
    assert "switch 'a': port 2, to 'b', needs" in refused.stderr


@pytest.mark.parametrize(
    ("switch", "paths", "warning"),
    [
        ("", "traffic: [{tcp: 80}]", "a burst of 100 ms is too short for it"),
        ("buffer: 200kB", "traffic: [{tcp: 80}], burst: 250ms", "raise the switches' buffers"),
        ("", "traffic: [{tcp: 80}], burst: 250ms", None),
        ("", "traffic: [{tcp: 80}], min_burst: 400kB", None),
        ("", "traffic: [{udp: 53}]", None),
        ("", "pairs: [[x, y]]", "from 'x' to 'y' has no guarantee back"),
        ("", "pairs: [[x, y], [y, x]]", None),
        ("policy: {y: {x: 1M}}", "", "from 'y' to 'x' has no guarantee back"),
        ("weights: {y: 0}", "", "from 'x' to 'y' has no guarantee back"),
        ("policy: {y: {x: 1M}, x: {y: 10bps}}", "traffic: [{udp: 53}]", "give that way 1 kbps or more"),
    ],
)
def test_advice_for_applications(tmp_path, switch, paths, warning):
    hosts = "{x: &host {switch: a, capacity: 10M}, y: *host}"
    (tmp_path / "n.yaml").write_text(f"switches: {{a: {{{switch}}}}}\nhosts: {hosts}\npaths: {{{paths}}}")
    result = check(tmp_path / "n.yaml")
    assert result.exit_code == 0
    assert warning in result.stderr if warning else not result.stderr
