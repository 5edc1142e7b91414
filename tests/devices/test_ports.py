"""Offloads that no device of the lab has, from what ethtool shows for virtio cards."""

from types import SimpleNamespace

import pytest

from gmanet.devices import ports

BRIDGE = SimpleNamespace(ports=[SimpleNamespace(device="eth1")])
SHOWN = "generic-receive-offload: off\nlarge-receive-offload: off [fixed]\nrx-gro-hw: {}\nrx-gro-list: on\n"


@pytest.mark.parametrize(
    ("state", "faults", "warnings"),
    [
        ("on", {"eth1": "merges frames: it has rx-gro-hw on"}, []),
        ("on [fixed]", {}, ["eth1 cannot turn rx-gro-hw off"]),
        ("on [requested off]", {}, ["eth1 cannot turn rx-gro-hw off"]),
        ("off [fixed]", {}, []),
    ],
)
def test_merging_is_a_fault_or_where_it_is_fixed_a_warning(state, faults, warnings, monkeypatch):
    monkeypatch.setattr(ports, "run", lambda *_, **__: SHOWN.format(state))
    assert ports.offload_faults(BRIDGE) == faults
    assert [warning.partition(",")[0] for warning in ports.merging_ports(BRIDGE)] == warnings
