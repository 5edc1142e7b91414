"""`gmanet lab` with ordinary tools."""

import json

import pytest
from fresh_checkout import ROOT
from gmanet_process import gmanet

from gmanet.allocation import make_plan
from gmanet.topologies import load_network

pytestmark = pytest.mark.lab

SCALE = 2.5e-4
PAYLOAD_BYTES, HEADER_BYTES = 1400, 42


@pytest.mark.long
def test_ping_and_iperf3(tmp_path):
    plan = make_plan(load_network("ba:8,2").scaled(SCALE))
    path = max((path for path in plan.paths if len(path.hops) == 3), key=lambda path: path.meter_kbps)
    capacity = {(link.source, link.port): link.capacity_bps for link in plan.links}
    idle_bps = min(capacity[path.src, 0], *(capacity[hop.switch, hop.out_port] for hop in path.hops))
    client = f"{path.src} iperf3 -c {path.dst} --json"
    commands = f"""
        pingall
        {path.dst} iperf3 -s -D -p 5201; iperf3 -s -D -p 5202
        {path.dst} until [ $(ss -Htl | wc -l) = 2 ]; do sleep 0.05; done
        {client} -p 5201 -t 5 --logfile tcp.json
        {client} -p 5202 -t 8 -u --dscp 46 -l {PAYLOAD_BYTES} -b {10 * path.meter_kbps}K --logfile udp.json
    """
    done = gmanet("lab", "ba:8,2", "--scale", SCALE, input=commands, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "0% dropped (56/56 received)" in done.stdout + done.stderr

    def received_bps(name):
        return json.loads((tmp_path / name).read_text())["end"]["sum_received"]["bits_per_second"]

    udp_bps = received_bps("udp.json") * (PAYLOAD_BYTES + HEADER_BYTES) / PAYLOAD_BYTES
    tcp_bps = received_bps("tcp.json")
    print(f"UDP got {udp_bps / path.allocation_bps:.1%} of its allocation, TCP {tcp_bps / idle_bps:.1%}")
    assert udp_bps == pytest.approx(path.allocation_bps, rel=0.05)
    assert 0.7 * idle_bps <= tcp_bps <= idle_bps


@pytest.mark.untimed
def test_a_script_from_a_file_breaks_and_mends_the_network(tmp_path):
    """The padding is more than a reader's buffer, and `cat` would take the rest if it could."""
    padding = "# nothing\n" * 2000
    (tmp_path / "commands").write_text(f"""\
sh cat
h1 sleep 0.2
{padding}
link h1 s1 down
link h1 s1 up
sh tc class show dev s2-eth2 >before
switch s2 stop
switch s2 start
sh tc class show dev s2-eth2 >after
pingall 5
dpctl dump-meters
sh gmanet status >status; echo $? >>status
lnik s1 s2 down
sh touch end
""")
    with (tmp_path / "commands").open() as commands:
        done = gmanet("lab", "mn:linear,3", stdin=commands, cwd=tmp_path, env={"PATH": "/usr/bin:/bin"})
    printed = done.stdout + done.stderr
    assert "0% dropped (6/6 received)" in printed
    assert printed.count("meter=") == 6
    assert "htb 1:2" in (tmp_path / "before").read_text() == (tmp_path / "after").read_text()
    assert (tmp_path / "status").read_text().endswith("\n0\n")
    assert (tmp_path / "end").exists()
    assert done.returncode == 2
    assert "error: line 2013 of the commands, 'lnik s1 s2 down': Unknown command" in done.stderr


@pytest.mark.untimed
def test_hosts_use_their_prefixes_and_ipv6_again_after_their_links_were_down(tmp_path):
    """The head office's name is too long for a device, so it is h1 too."""
    ends = {
        "10.1.0.7": ("198.51.100.1", "10.1.5.9", "10.3.0.1"),
        "2001:db8:1::7": ("2001:db8:9::1", "2001:db8::2"),
    }
    lines = ["link h1 east down", "link head_office east up", "link uplink west down", "link uplink west up"]
    for name, source in zip(("h1", "head_office"), ends, strict=True):
        lines += [f"{name} ping -c1 -w10 -I {source} {to} >> pings" for to in ends[source]]
    lines += ["branch ip -6 address > without"]
    done = gmanet("lab", ROOT / "examples/offices.yaml", input="\n".join(lines), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    pings = (tmp_path / "pings").read_text()
    assert all(f"bytes from {to}:" in pings for targets in ends.values() for to in targets), pings
    assert not (tmp_path / "without").read_text()
