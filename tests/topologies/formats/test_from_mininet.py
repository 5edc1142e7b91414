import pytest
from network_samples import MBPS, MINIEDIT, SCRIPT, cables, read_text, refusal

from gmanet.allocation import Host, Link
from gmanet.topologies import ReadError, load_network, read_network
from gmanet.topologies.parsing.quantities import parse_seconds


def script(*lines):
    body = "".join(f"        {line}\n" for line in lines)
    return f"from mininet.topo import Topo\nclass T(Topo):\n    def build(self):\n{body}"


def test_a_topo_keeps_its_names_ports_addresses_and_speeds(tmp_path):
    loaded = read_text(tmp_path, "t.py:dumbbell,core=6", SCRIPT)
    network, delay_s = loaded.network, parse_seconds("2ms")
    assert [(switch.name, switch.dpid) for switch in network.switches] == [
        ("s1", 0xA1),
        ("s2", 0xA2),
        ("s7", 7),
    ]
    assert network.links == (
        Link("s1", "s7", 6 * MBPS, 6 * MBPS, 9, 1, None, delay_s),
        Link("s2", "s7", 12 * MBPS, 12 * MBPS, 9, 2, None, delay_s),
    )
    assert network.hosts[1] == Host("a2", "s2", 5 * MBPS, 5 * MBPS, 2, "10.1.0.2", "00:00:00:00:00:02")
    assert network.hosts[2] == Host("b1", "s1", 2_500_000, 2_500_000, 3, "10.0.0.3", "00:00:00:00:00:03")
    assert (list(loaded.files), loaded.warnings) == ([tmp_path / "t.py"], ())


def test_directions_defaults_and_what_is_left_out(tmp_path, capsys):
    text = script(
        "print('building')",
        "core, edge, far = map(self.addSwitch, ['c1', 'e1', 'far'])",
        "self.addLink(core, edge, params1={'bw': 30}, params2={'bw': 3}, delay=1500, loss=1)",
        "self.addLink(edge, far)",
        "self.addLink(self.addHost('h1'), core, delay='1ms')",
    )
    loaded = read_text(tmp_path, "t.py:T", text)
    assert cables(loaded.network) == [("c1", "e1", 30 * MBPS, 3 * MBPS), ("e1", "far", 3 * MBPS, 3 * MBPS)]
    assert (loaded.network.links[0].delay_s, loaded.network.hosts[0].up_bps) == (
        parse_seconds("1.5ms"),
        30 * MBPS,
    )
    assert [switch.dpid for switch in loaded.network.switches] == [1, 2, 3]
    for told in ("'loss'", "left out that of 'h1'", "2 of 3 links have no bw", "chose datapath ids"):
        assert told in "\n".join(loaded.warnings)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("source", "counts"),
    [("mn:linear,4", (4, 4, 3)), ("mn:tree,depth=2,fanout=3", (4, 9, 3)), ("mn:torus,3,3", (9, 9, 18))],
)
def test_mininets_own(source, counts):
    network = read_network(source).network
    assert (len(network.switches), len(network.hosts), len(network.links)) == counts


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("mn:liner,4", "did you mean 'linear'"),
        ("mn:tree,deep=2", "building 'tree,deep=2' raised TypeError"),
        ("mn:linear,0", "the topology has no switches"),
        ("mn:tree,depth=40", "more than the limit of 100 switches"),
    ],
)
def test_bad_arguments(monkeypatch, source, cause):
    for limit in ("MAX_SWITCHES", "MAX_HOSTS"):
        monkeypatch.setattr(f"gmanet.topologies.formats.from_mininet.scripts.{limit}", 100)
    with pytest.raises(ReadError, match=cause):
        load_network(source)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            script("self.addHost('h')", "for s in ('s1', 's2'): self.addLink('h', self.addSwitch(s))"),
            "t.py: host 'h': it has 2 links, to 's1', 's2', but a host has exactly one",
        ),
        (script("self.addSwitch('s1')", "self.addHost('h')"), "t.py: host 'h': it has 0 links"),
        (script("self.addSwitch('s1', dpid=5)"), "t.py: switch 's1': the dpid must be text"),
        (
            script("self.addLink(self.addSwitch('s1'), 's1', bw=0)"),
            "t.py: link 's1' - 's1': the capacity must be",
        ),
        (script("pass", "1 / 0"), "t.py:5: building 'T' raised ZeroDivisionError: division by zero"),
        ("import sys\nsys.exit(0)", "t.py:2: the script raised SystemExit"),
        ("x = 1\nx = (", "t.py:2: the script raised SyntaxError"),
        ("topos = {'T': dict}", "t.py: 'T' gave a dict, not a Mininet Topo"),
        ("topos = {'U': dict}", "t.py: unknown topology 'T': choose from 'U'"),
        ("if __name__ == '__main__': 1 / 0", "t.py: the script has no 'topos'"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_script_gets_a_clear_error(tmp_path, text, cause):
    assert refusal(tmp_path, "t.py:T", text).startswith(cause)


def test_a_file_is_run_only_when_its_topology_is_named(tmp_path):
    text = f"open({str(tmp_path / 'ran')!r}, 'w').close()"
    assert "write t.py:NAME" in refusal(tmp_path, "t.py", text)
    refusal(tmp_path, "t", text)
    assert not (tmp_path / "ran").exists()
    refusal(tmp_path, "t.py:T", text)
    assert (tmp_path / "ran").exists()


def test_miniedit(tmp_path):
    network = read_text(tmp_path, "n.mn", MINIEDIT).network
    assert [switch.dpid for switch in network.switches] == [1, 0xA2]
    assert network.links == (Link("s1", "s2", 10 * MBPS, 10 * MBPS, 1, 1, None, parse_seconds("5ms")),)
    assert [(host.name, host.port, host.address, host.up_bps) for host in network.hosts] == [
        ("left", 2, "10.9.0.4", 20 * MBPS),
        ("right", 2, "10.9.1.1", 10 * MBPS),
    ]


def test_miniedits_other_options_are_named(tmp_path):
    more = '"nodeNum": 4, "sched": "host", "cpu": "0.5", "sflow": "0", "vlanInterfaces": [["10.1.0.1", "7"]]'
    text = MINIEDIT.replace('"nodeNum": 4', more).replace('"bw": 20', '"bw": 20, "speedup": 2')
    warning = read_text(tmp_path, "n.mn", text).warnings[0]
    assert warning.endswith("left out what is not read: 'cpu', 'vlanInterfaces', 'speedup'")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"default"', '"legacyRouter"', "n.mn:4: switch: 's1' is a router"),
        ('"dest": "right"', '"dest": "rihgt"', "n.mn:8: link: unknown node 'rihgt': did you mean 'right'?"),
        ('"5ms"', '"soon"', "n.mn:6: link 's1' - 's2': 'soon' is not a time"),
    ],
)
def test_miniedit_refusals(tmp_path, old, new, cause):
    assert refusal(tmp_path, "n.mn", MINIEDIT.replace(old, new)).startswith(cause)


def linked_with(options):
    return script(
        "from functools import partial",
        "from mininet.link import TCIntf, TCLink",
        "from mininet.util import custom, specialClass",
        f"self.addLink(self.addSwitch('s1'), self.addSwitch('s2'), {options})",
    )


@pytest.mark.parametrize(
    "options",
    [
        "cls=partial(TCLink, bw=1, delay='2ms')",
        "cls=partial(TCLink, bw=5, delay='2ms'), bw=1",
        "intf=custom(TCIntf, bw=1, delay='2ms'), bw=5",
    ],
)
def test_options_bound_to_a_class_are_read(tmp_path, options):
    (link,) = read_text(tmp_path, "t.py:T", linked_with(options)).network.links
    assert (link.ab_bps, link.delay_s) == (MBPS, parse_seconds("2ms"))


@pytest.mark.parametrize(
    "maker", ["lambda *a, **k: TCLink(*a, bw=1, **k)", "specialClass(TCLink, defaults={'bw': 1})"]
)
def test_a_class_that_may_hide_its_bw_is_refused(tmp_path, maker):
    with pytest.raises(ReadError, match="may set a bw"):
        read_text(tmp_path, "t.py:T", linked_with(f"cls={maker}"))
