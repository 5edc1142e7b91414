"""`gmanet lab` with ordinary tools."""

import json

import pytest
from gmanet_process import gmanet

from gmanet.allocation import make_plan
from gmanet.topologies import load_network

pytestmark = pytest.mark.lab

SCALE = 2.5e-4
PAYLOAD_BYTES, HEADER_BYTES = 1400, 42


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
