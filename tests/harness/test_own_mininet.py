"""Networks that were written for Mininet, with real packets."""

import pytest
from gmanet_process import verify_passes
from network_samples import SCRIPT
from own_bridges import run_own_script
from own_script import PINGS

pytestmark = pytest.mark.lab


@pytest.mark.long
def test_a_topo_with_two_hosts_on_each_edge_and_unequal_speeds_passes(tmp_path):
    (tmp_path / "topo.py").write_text(SCRIPT)
    result = verify_passes(f"{tmp_path}/topo.py:dumbbell", "--duration", 2)
    assert {path["src"] for path in result["scenarios"][0]["paths"]} == {"a1", "a2", "b1", "b2"}


def test_one_call_protects_marked_pings_in_a_users_script():
    result = run_own_script()
    print({key: (len(result[key]), max(result[key], default=0)) for key in ("before", "after")})
    assert len(result["before"]) < PINGS or min(result["before"]) > max(result["after"])
    assert len(result["after"]) == PINGS
    assert result["checked"]
    assert result["mac"] == "00:00:00:00:00:02"
    assert result["announced"] == ["00:00:00:00:00:03"]
    assert result["refusal"] == "h1-eth0 has the address 10.0.0.1, but 'h1' has 10.0.0.9"
