from dataclasses import replace

import pytest
import yaml
from network_samples import SAMPLES, read_text

from gmanet.allocation import InputError, Link, Switch, build_network, make_plan
from gmanet.topologies import dump_network, load_network


@pytest.fixture(
    params=[
        *(name for name in SAMPLES if name != "domain.yaml"),
        "ba:12,3",
        "tight:3",
        "zoo:Abilene",
        "sndlib:polska",
    ]
)
def network(request, tmp_path):
    if request.param in SAMPLES:
        return read_text(tmp_path, request.param, SAMPLES[request.param]).network
    return load_network(request.param).with_paths(2)


@pytest.mark.parametrize("scale", [1, 1 / 3000])
def test_export_loads_back_equal(tmp_path, network, scale):
    network = network.scaled(scale)
    again = read_text(tmp_path, "again.yaml", dump_network(network)).network
    assert again == network
    assert make_plan(again) == make_plan(network)


@pytest.mark.parametrize("scale", [1, 1 / 3000])
def test_matrices_are_exact(tmp_path, network, scale):
    network = network.scaled(scale)
    again = read_text(tmp_path, "again.yaml", dump_network(network, matrices=True)).network
    for before, after in zip(make_plan(network).paths, make_plan(again).paths, strict=True):
        assert replace(after, allocation_bps=before.allocation_bps) == before
        assert after.allocation_bps == pytest.approx(before.allocation_bps, rel=1e-14)
        assert list(map(again.exact_terms, after.hops)) == list(map(network.exact_terms, before.hops))


@pytest.mark.parametrize("matrices", [False, True])
def test_awkward_names_survive(tmp_path, matrices):
    names = [
        "no",
        "010",
        "null",
        "~",
        "</script><b>",
        "=1+1",
        "a: b, #c",
        '"\\',
        "local",
        "ceiling",
        "東京 🚉",
        "*x",
    ]
    links = [Link(names[0], name, 1000, 2000) for name in names[1:] * 2]
    network = build_network([Switch(name) for name in names], links)
    text = dump_network(network, matrices=matrices)
    assert list(yaml.safe_load(text)["switches"]) == names
    assert read_text(tmp_path, "again.yaml", text).network.interfaces == network.interfaces


def test_a_file_that_could_not_be_read_back_is_refused():
    names = [f"s{n}" for n in range(1100)]
    star = build_network([Switch(name) for name in names], [Link("s0", name, 1, 1) for name in names[1:]])
    with pytest.raises(InputError, match="2,000,000 values, and this one needs more: leave out --matrices"):
        dump_network(star, matrices=True)
