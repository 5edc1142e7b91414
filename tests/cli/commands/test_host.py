"""`gmanet host`, as far as it needs no root."""

import pytest
from click.testing import CliRunner
from own_bridges import CLEARING

from gmanet.cli.main import main


def host(*args):
    return CliRunner().invoke(main, ["host", str(CLEARING), *args])


def test_the_script_paces_a_little_under_the_meter():
    done = host("zurich_bank", "--device", "enp3s0")
    assert (done.exit_code, done.stderr) == (0, "")
    assert "tbf rate 5994000bit" in done.stdout and 'hook egress device "enp3s0"' in done.stdout


def test_undo_on_a_named_device_needs_no_controller():
    done = CliRunner().invoke(main, ["host", "http://127.0.0.1:1", "clearing", "--undo", "--device", "eth1"])
    assert (done.exit_code, done.stderr) == (0, "")
    assert "gmanet_eth1" in done.stdout


def test_an_address_names_its_host():
    assert host("10.0.0.3", "--device", "eth1").stdout == host("clearing", "--device", "eth1").stdout != ""


@pytest.mark.parametrize(
    ("args", "complaint"),
    [
        (["clearin"], "'clearing'"),
        (["clearing", "--device", "eth0; ls"], "is no name for a device"),
        (["clearing", "--device", ""], "is no name for a device"),
        (["clearing", "--port", "5432"], "as in tcp:5432"),
        (["clearing", "--port", "udp:70000"], "ports run from 1 to 65535"),
        (["clearing", "--port", "udp:9-1"], "the lower one first"),
        (["clearing", "--port", "udp:9", "--no-marking"], "cannot go with --no-marking"),
        (["zurich_bank", "--scale", "1e5", "--excess", "best-effort"], "beyond what nftables can count"),
        (["clearing", "--follow", "127.0.0.1:1", "--undo"], "cannot go with --undo"),
        (["clearing", "--follow", "controller", "--device", "nowhere0"], "write HOST:PORT"),
    ],
)
def test_bad_input_is_named(args, complaint):
    done = host(*args)
    assert (done.exit_code, done.stdout) == (2, "")
    assert complaint in done.stderr
