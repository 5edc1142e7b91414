"""Links with a delay. Run this file with pytest where the kernel has netem; check_delays.py uses QEMU."""

import re
from fractions import Fraction

import pytest
from gmanet_process import gmanet, verify_passes
from network_samples import SCRIPT
from own_bridges import run_own_script
from own_script import PINGS

from gmanet.allocation import Link, Switch, build_network
from gmanet.harness import Stream, open_lab
from gmanet.harness.linux import wait_until

pytestmark = pytest.mark.lab

MBPS = 10**6


def times_ms(printed):
    return [float(each) for each in re.findall(r"time=([\d.]+)", printed)]


def test_a_wire_delays_loses_nothing_and_can_be_cut():
    link = Link("s1", "s2", 2 * MBPS, 2 * MBPS, delay_s=Fraction(4, 10))
    with open_lab(build_network([Switch("s1"), Switch("s2")], [link])) as lab:

        def pings():
            return lab.run("h1", ["ping", "-c", "10", "-i", "0.02", "-W", "2", "10.0.0.2"]).stdout

        def far_carrier():
            return lab.run("s2", ["cat", "/sys/class/net/s2-eth2/carrier"]).stdout.strip()

        assert lab.delays_refused() == ""
        assert "netem" not in lab.run("s1", ["tc", "qdisc", "show", "dev", "s1-eth2"]).stdout
        printed = pings()
        print(printed)
        assert re.findall(r"icmp_seq=(\d+)", printed) == [str(n + 1) for n in range(10)]
        assert 800 <= min(times_ms(printed)) < 820
        # The last frames are still on the wire when every queue is empty.
        (outcome,) = lab.measure([Stream.at_rate("h1", "h2", 46, MBPS, 1)], 1).outcomes
        assert 0 < outcome.sent == outcome.received
        lab.set_link(0, False)
        assert far_carrier() == "0"
        lab.set_link(0, True)
        assert far_carrier() == "1"
        assert wait_until(lambda: min(times_ms(pings()), default=0) >= 800, 20)


def test_the_prompt_cuts_and_mends_a_wire(tmp_path):
    (tmp_path / "topo.py").write_text(SCRIPT)
    commands = "link s1 s7 down\na1 ping -c 1 -W 1 a2\nlink s1 s7 up\na1 ping -c 3 -i 0.2 -w 20 a2\n"
    done = gmanet("lab", f"{tmp_path}/topo.py:dumbbell", input=commands)
    assert "1 packets transmitted, 0 received" in done.stdout + done.stderr
    assert min(times_ms(done.stdout + done.stderr)) >= 8


def test_verify_passes(tmp_path):
    (tmp_path / "topo.py").write_text(SCRIPT)
    verify_passes(f"{tmp_path}/topo.py:dumbbell", "--duration", 2, "--scenario", "flood")


def test_a_users_script_keeps_its_delays():
    after_ms = run_own_script("10ms")["after"]
    print(after_ms)
    assert len(after_ms) == PINGS
    assert min(after_ms) >= 40
