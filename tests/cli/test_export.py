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
