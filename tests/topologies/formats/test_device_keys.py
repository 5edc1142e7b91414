"""`device` and `devices`."""

import pytest

from gmanet import InputError, dump_network, load_network
from gmanet.domains import split

TEXT = """\
switches: {a: {device: br0}, b: {}}
hosts:
  x: {switch: a, capacity: 1Mbps, device: eth1}
  y: {switch: b, capacity: 1Mbps, device: "010"}
links:
  - {between: [a, b], capacity: 1Mbps, devices: [eth2, eth1]}
  - {between: [b, a], capacity: 1Mbps, devices: ["", enp3s0.7]}
"""


def load(folder, text):
    (folder / "n.yaml").write_text(text)
    return load_network(folder / "n.yaml")


def test_they_reach_the_interfaces_and_are_written_back(tmp_path):
    network = load(tmp_path, TEXT).scaled(2)
    assert [switch.device for switch in network.switches] == ["br0", ""]
    assert [[i.device for i in network.interfaces[name]] for name in "ab"] == [
        ["eth1", "eth2", "enp3s0.7"],
        ["010", "eth1", ""],
    ]
    assert load(tmp_path, dump_network(network)) == network


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("br0", "a bridge", "1: switch 'a': 'a bridge' is no name for a device"),
        ('"010"', "sixteen-letters-", "4: host 'y': 'sixteen-letters-' is no name for a device"),
        ("[eth2, eth1]", "[eth1, eth1]", "6: link 'a' - 'b': device eth1 of 'a' is already used by host 'x'"),
        ("[eth2, eth1]", "eth2", "6: link 'a' - 'b': devices: expected a list of two"),
    ],
)
def test_a_wrong_one_is_named(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        load(tmp_path, TEXT.replace(old, new))


def test_a_border_keeps_the_device_of_its_link(tmp_path):
    files = {name: dump_network(each) for name, each in split(load(tmp_path, TEXT)).domains.items()}
    assert "device: eth2" in files["a"] and "device: enp3s0.7" in files["a"] and "device: eth1" in files["b"]
