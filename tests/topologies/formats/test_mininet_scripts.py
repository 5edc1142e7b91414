"""Scripts that make a Mininet themselves, import their neighbours, take arguments or are Python 2."""

import sys

import pytest
from network_samples import MBPS, read_text, refusal

from gmanet.allocation import Link
from gmanet.topologies.formats.from_mininet.python2 import python2_cure
from gmanet.topologies.parsing.quantities import parse_seconds

EXPORTED = """\
import os, subprocess, sys
from mininet.cli import CLI
from mininet.link import Intf, TCLink
from mininet.net import Mininet
from mininet.node import CPULimitedHost, RemoteController

def network(bw=5):
    os.system("touch system")
    subprocess.call(["touch", "call"])
    net = Mininet(topo=None, build=False, ipBase="172.16.9.0/24", host=CPULimitedHost)
    c0 = net.addController("c0", controller=RemoteController)
    c0.start()
    west, east = net.addSwitch("w1"), net.addSwitch("w2", dpid="a2")
    late, early = net.addHost("z"), net.addHost("a", mac="02:00:00:00:00:07")
    net.addLink(late, west, port2=4, cls=TCLink, bw=20)
    TCLink(east, early, bw=30)
    net.addLink(west, east, cls=TCLink, bw=bw, delay="3ms")
    Intf("eth7", node=west)
    net.build()
    early.setIP("172.16.9.77/24")
    early.cmd("touch cmd")
    try:
        net.get("w1").start([c0])
        late.setIP("172.16.9.99/24")
        CLI(net)
    finally:
        open("finally", "w").close()

if __name__ == "__main__":
    network(int(sys.argv[1]))
"""

FAN = """\
from mininet.net import Mininet
from mininet.topo import Topo
class Fan(Topo):
    def build(self):
        self.addSwitch("s1")
        {}
"""


def addresses(loaded):
    return {host.name: host.address for host in loaded.network.hosts}


@pytest.mark.parametrize("name", ["network,bw=7", "__main__,7"])
def test_what_a_mininet_builds_is_read_and_nothing_is_run(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    loaded = read_text(tmp_path, f"t.py:{name}", EXPORTED)
    network = loaded.network
    assert [switch.dpid for switch in network.switches] == [1, 0xA2]
    assert network.links == (Link("w1", "w2", 7 * MBPS, 7 * MBPS, 5, 2, None, parse_seconds("3ms")),)
    assert [(h.name, h.port, h.address, h.mac, h.up_bps) for h in network.hosts] == [
        ("z", 4, "172.16.9.1", "00:00:00:00:00:01", 20 * MBPS),
        ("a", 1, "172.16.9.77", "02:00:00:00:00:07", 30 * MBPS),
    ]
    commands, unlinked, later = loaded.warnings
    assert commands.endswith("commands: 'touch system', 'touch call'")
    assert unlinked.endswith("no link: 'eth7'")
    assert "t.py:24: this line may change addresses" in later
    assert {file.name for file in tmp_path.iterdir()} == {"t.py", "basel.csv"}


def test_a_start_at_import_ends_the_import(tmp_path):
    text = FAN.format("self.addLink(self.addHost('h1'), 's1', bw=1)")
    text += "net = Mininet(Fan(), ipBase='192.0.2.8/24')\nnet.start()\nraise SystemExit\n"
    loaded = read_text(tmp_path, "t.py:Fan", text)
    assert addresses(loaded) == {"h1": "10.0.0.1"}
    assert "t.py:7: ipBase is not part of a Topo" in loaded.warnings[0]
    assert addresses(read_text(tmp_path, "t.py:net", text)) == {"h1": "192.0.2.8"}


def test_neighbours_are_read_afresh_and_arguments_reach_the_script(tmp_path):
    text = "import argparse, rates\nparser = argparse.ArgumentParser()\n"
    text += "parser.add_argument('--times', default=1)\n"
    text += FAN.format("self.addLink(self.addHost('h1'), 's1', bw=rates.BW * int(parser.parse_args().times))")
    for bw, name, expected in ((2, "Fan", 2), (3, "Fan,--times,5", 15)):
        (tmp_path / "rates.py").write_text(f"BW = {bw}")
        loaded = read_text(tmp_path, f"t.py:{name}", text)
        assert loaded.network.hosts[0].up_bps == expected * MBPS
        assert list(loaded.files) == [tmp_path / "t.py", tmp_path / "rates.py"]
    assert "rates" not in sys.modules
    (tmp_path / "rates.py").write_text("BW = 1\nprint BW")
    assert refusal(tmp_path, "t.py:Fan", text).startswith("rates.py:2: this is Python 2")


def test_addresses_and_dpids_are_mininets_or_get_a_warning(tmp_path):
    lines = (
        "self.addLink(self.addHost('h1'), 's1', bw=1, params1={'ip': '172.16.5.1/24'})",
        "self.addLink(self.addHost('h2', ip=None), 's1', bw=1, params1={'ip': '10.0.0.3/24'})",
        "self.addLink(self.addHost('h3', defaultRoute='via 10.0.0.254'), 's1', bw=1)",
        "self.addLink('s1', self.addSwitch('s2', dpid='0000'), bw=1)",
    )
    loaded = read_text(tmp_path, "t.py:Fan", FAN.format("; ".join(lines)))
    assert addresses(loaded) == {"h1": "10.0.0.1", "h2": "10.0.0.3", "h3": "10.0.0.4"}
    told = (
        "'s2'. Your own Mininet will have others, until you set dpid=",
        "links of 'h1'",
        "to 'h3'",
        "'10.0.0.254'",
    )
    assert [text in warning for text, warning in zip(told, loaded.warnings, strict=True)] == [True] * 4


@pytest.mark.parametrize(
    ("code", "cure"),
    [
        ("print 'a', 1", "print(...)"),
        ("try: pass\nexcept OSError, e: pass", "as name"),
        ("raise OSError, 'a'", "Error(message)"),
        ("if 1:\n        a = 1\n\tb = 2", "spaces"),
        ("xrange(2)", "write range"),
        ("{}.iteritems()", "items()"),
        ("range(4 / 2)", "//"),
        ("list('a')[0 / 2]", "//"),
        ("{}.keys()[0]", "list(...)"),
        ("range(1) + [1]", "list(...)"),
        ("import ConfigParser", "lower case"),
        ("printer = (", None),
        ("xranges", None),
    ],
)
def test_python_2_is_told_from_other_errors(code, cure):
    with pytest.raises(Exception, match=r".") as caught:
        exec(code, {})
    found = python2_cure(caught.value)
    assert cure in found if cure else found is None


@pytest.mark.parametrize(
    "output", ["subprocess.check_output(['echo', '3'])", "os.popen('echo 3').read()", "quietRun('echo 3')"]
)
def test_a_topo_gets_the_output_that_it_reads(tmp_path, output):
    text = f"import os, subprocess\nfrom mininet.util import quietRun\nBW = int({output})\n"
    text += FAN.format(f"self.addLink(self.addHost('h1'), 's1', bw=BW * int({output}))")
    loaded = read_text(tmp_path, "t.py:Fan", text)
    assert (loaded.network.hosts[0].up_bps, loaded.warnings) == (9 * MBPS, ())


@pytest.mark.parametrize("name", ["make", "__main__"])
def test_set_up_commands_do_not_run_even_if_their_output_is_read(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    text = "from mininet.util import quietRun\nquietRun('touch ./ovs-vsctl')\n"
    text += FAN.format("self.addLink(self.addHost('h1'), 's1', bw=1); quietRun('touch inside')")
    text += "def make():\n    quietRun('touch before')\n    Mininet(Fan()).start()\n"
    text += "if __name__ == '__main__':\n    make()\n"
    (warning,) = read_text(tmp_path, f"t.py:{name}", text).warnings
    assert warning.endswith("commands: 'touch ./ovs-vsctl', 'touch before', 'touch inside'")
    assert {file.name for file in tmp_path.iterdir()} == {"t.py", "basel.csv"}
