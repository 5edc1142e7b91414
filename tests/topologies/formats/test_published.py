"""SNDlib's and CAIDA's formats."""

import pytest
from network_samples import AS_RELATIONSHIPS, CHAINS, MBPS, cables, read_text, refusal

from gmanet.allocation import make_plan
from gmanet.topologies.formats.demands import read_demands


@pytest.mark.parametrize("name", ["sndlib.txt", "sndlib.xml"])
def test_sndlib_has_places_modules_and_demands(tmp_path, name):
    loaded = read_text(tmp_path, name, CHAINS[name])
    assert [switch.position for switch in loaded.network.switches] == [(8.5, 47.4), (7.4, 46.9), None]
    assert "1 of 2 links have no capacity installed: took their smallest module" in loaded.warnings[0]
    assert read_demands(tmp_path / name, loaded.network) == {("h1", "h3"): 2 * MBPS, ("h3", "h2"): 3 * MBPS}
    asked = read_text(tmp_path, name, CHAINS[name], default_capacity=MBPS).network
    assert [link[2] for link in cables(asked)] == [40 * MBPS, MBPS]


def test_sndlib_without_a_unit(tmp_path):
    text = CHAINS["sndlib.txt"].replace("unit = MBITPERSEC", "")
    assert "--rate-unit" in refusal(tmp_path, "n.txt", text)
    assert cables(read_text(tmp_path, "n.txt", text, unit_bps=1000).network)[0][2] == 40_000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            CHAINS["sndlib.txt"].replace("40.00 0.00", "40.00"),
            "n:12: expected 'name ( source target ) capacity",
        ),
        (
            CHAINS["sndlib.txt"].replace("( ash elm )", "( ash elk )"),
            "n:12: link 'ash' - 'elk': unknown node",
        ),
        (
            CHAINS["sndlib.txt"].replace("type: network", "type: model"),
            "n:1: this SNDlib file is not of the type",
        ),
        (CHAINS["sndlib.txt"][:-2], "n:20: the section 'ADMISSIBLE_PATHS' is never closed"),
        (CHAINS["sndlib.xml"].replace("MBITPERSEC", "ERLANG"), "n: the unit 'ERLANG' is not a rate"),
        (AS_RELATIONSHIPS + "1|2|7\n", "n:6: expected provider|customer|-1 or peer|peer|0"),
        (
            AS_RELATIONSHIPS + "64502|64500|0\n",
            "n:6: a second relationship between 64502 and 64500, after line 2",
        ),
    ],
    ids=lambda value: value[:12],
)
def test_refusals(tmp_path, text, cause):
    assert refusal(tmp_path, "n", text).startswith(cause)


def test_no_transit_between_providers_and_peers(tmp_path):
    network = read_text(tmp_path, "as-rel.txt", AS_RELATIONSHIPS).network
    number = {host.name: host.switch for host in network.hosts}
    reached = {(number[path.src], number[path.dst]) for path in make_plan(network).paths}
    pairs = {(a, b) for a in number.values() for b in number.values() if a != b}
    assert pairs - reached == {pair for pair in pairs if {*pair} <= {"64500", "64501", "64503"}}
