import sys

import pytest

from gmanet.allocation import InputError, MachineError, make_plan
from gmanet.topologies import load_network, read_network
from gmanet.topologies.catalogue import catalogue


@pytest.mark.parametrize("collection", ["zoo", "sndlib"])
def test_every_network_loads_and_plans(collection):
    names = catalogue(collection)
    assert len(names) > 20
    for name in names:
        network = read_network(f"{collection}:{name}").network
        first, *others = (host.name for host in network.hosts)
        plan = make_plan(network, pairs=[(first, other) for other in others])
        assert plan.paths and not plan.over_allocated, name


def test_names_and_positions():
    network = load_network("zoo:abilene")
    assert (len(network.switches), len(network.links)) == (11, 14)
    assert network.switch_by_name["Seattle"].position == pytest.approx((-122.3, 47.6), abs=0.1)


def test_only_the_filling_is_warned_of():
    (warning,) = read_network("zoo:Geant2009").warnings
    assert "have no speed" in str(warning)


def test_a_misspelled_name():
    with pytest.raises(InputError, match="unknown network 'polsk': did you mean 'polska'"):
        load_network("sndlib:polsk")


def test_the_beginning_of_a_name_counts_before_a_likeness():
    with pytest.raises(InputError, match="unknown network 'geant': did you mean 'Geant20"):
        load_network("zoo:geant")


def test_without_topohub(monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(MachineError, match="pip install 'topohub"):
        load_network("zoo:Abilene")
