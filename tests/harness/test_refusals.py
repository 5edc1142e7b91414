"""What `verify` says before it starts anything."""

import pytest
from click.testing import CliRunner

from gmanet.cli.main import main


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ("ba:4,9", "ba:4,9"),
        ("ba:4,1 --scenario rouge", "did you mean 'rogue'?"),
        ("ba:4,1 --duration 0", "the duration must be 1 to 3600 seconds"),
        ("ba:4,1 --duration nan", "the duration must be 1 to 3600 seconds"),
        ("ba:4,1 --scale -1", "scale"),
        ("ba:4,1 --paths 99", "DSCP code point"),
        ("ba:4,1 --report /dev/null/report.html", "cannot write /dev/null/report.html"),
        ("ba:4,1 --pcap /dev/null/captures", "cannot make this folder"),
    ],
)
def test_bad_input_exits_with_2(args, words):
    result = CliRunner().invoke(main, ["verify", *args.split()])
    assert result.exit_code == 2
    assert words in result.stderr
    assert "Starting" not in result.stderr


@pytest.mark.parametrize("command", ["verify", "lab"])
def test_a_machine_that_lacks_something_is_told_the_cure(monkeypatch, command):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    monkeypatch.setattr("gmanet.harness.lab.machine._TUN", "/dev/null/tun")
    monkeypatch.setattr("gmanet.harness.lab.machine._LEAST_BUFFER_BYTES", 2**40)
    monkeypatch.setattr("gmanet.harness.lab.machine._UNSHARE", ("false",))
    monkeypatch.setattr(
        "shutil.which", lambda name, path: None if name.startswith(("ovs", "mn")) else "/bin/false"
    )
    result = CliRunner().invoke(main, [command, "ba:4,1"])
    assert result.exit_code == 3
    assert "Run: sudo apt-get install mininet openvswitch-switch\n" in result.stderr
    assert "needs root to make its namespaces. Run: sudo " in result.stderr
    for obstacle in ("user namespaces are not allowed", "sudo modprobe tun", "sysctl -w net.core.wmem_max="):
        assert obstacle in result.stderr
