import pytest
from click.testing import CliRunner

from gmanet.allocation import Explicit
from gmanet.cli.main import main
from gmanet.topologies import load_network


def export(*arguments):
    return CliRunner().invoke(main, ["export", *map(str, arguments)])


def test_import_options_apply_and_warnings_stay_out_of_the_file(tmp_path):
    (tmp_path / "l.csv").write_bytes("from;to;w\nŁódź;b;2,5\nb;c;\n".encode("cp1250"))
    options = "--rate-unit Gbps --capacity-field w --default-capacity 1M --encoding cp1250"
    result = export(tmp_path / "l.csv", *options.split())
    assert "1 of 2 links have no speed" in result.stderr
    (tmp_path / "n.yaml").write_bytes(result.stdout_bytes)
    assert [(k.a, k.ab_bps) for k in load_network(tmp_path / "n.yaml").links] == [("Łódź", 2.5e9), ("b", 1e6)]


def test_paths_scale_and_matrices(tmp_path):
    result = export("ba:5,2", "--paths", 3, "--scale", 0.001, "--matrices", "-o", tmp_path / "n.yaml")
    assert (result.exit_code, result.stdout) == (0, "")
    network = load_network(tmp_path / "n.yaml")
    assert (network.paths.k, network.links) == (3, load_network("ba:5,2").scaled(0.001).links)
    assert all(isinstance(switch.policy, Explicit) for switch in network.switches)


def test_a_dash_is_standard_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert export("ba:4,1", "-o", "-").stdout.startswith("version: 1")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("export net.yaml -o ./net.yaml", "will not write over ./net.yaml"),
        ("export net.yaml -o a.csv", "will not write over a.csv"),
        ("fit net.yaml -o a.csv", "will not write over a.csv"),
        ("plan net.yaml --csv a.csv", "will not write over a.csv"),
        ("plan ba:4,1 --diff net.yaml --csv a.csv", "will not write over a.csv"),
        ("plan net.yaml --report -", "give a file's name instead of '-'"),
        ("export net.yaml -o new.json", "would not load as a .json file. Name it new.yaml"),
        ("fit net.yaml -o new.GML", "would not load as a .GML file. Name it new.yaml"),
    ],
)
def test_an_output_that_would_do_harm_is_refused(tmp_path, monkeypatch, arguments, message):
    files = {
        "net.yaml": "switches: {a: {policy: a.csv}, b: {}}\nlinks: [{between: [a, b], capacity: 10M}]\n",
        "a.csv": "Mbps,local,b\nlocal,,5\nb,5,\n",
    }
    monkeypatch.chdir(tmp_path)
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = CliRunner().invoke(main, arguments.split())
    assert (result.exit_code, message in result.stderr) == (2, True), result.output
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_more_paths_than_code_points(tmp_path):
    (tmp_path / "n.yaml").write_text("switches: [a]\npaths: {dscp: [10, 12]}\n")
    assert "choose 1 to 2, or list more under paths.dscp" in export(tmp_path / "n.yaml", "--paths", 3).stderr
