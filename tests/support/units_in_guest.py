"""The systemd units in the VM, on the two domains of tests/long/units/, and what must hold for them."""

import json
import sys

from fresh_checkout import succeed

UNITS = "gmanet-controller gmanet-bridge gmanet-border gmanet-host"
PINGS = 20
# Each counts only guaranteed traffic: the host's pacer, the border's, and the last switch's priority queue.
QUEUES = (("-n bank", "eth0", "tbf"), ("", "zurich-eth2", "tbf"), ("", "vienna-eth1", "bfifo"))

WAIT = """
for _ in $(seq 100); do
    if {{ {condition}; }} >/dev/null 2>&1; then exit; fi
    sleep 3
done
sudo journalctl --boot --no-pager --lines 80 --unit 'gmanet-*' --unit 'east-*'
{condition}
"""


def wait_for(guest, condition):
    """Wait for five minutes of the guest's own clock."""
    guest.run(WAIT.format(condition=condition))


def shown(unit, name):
    return f"$(systemctl show --value --property {name} {unit})"


def install_units(guest):
    wheels = guest.checkout / "dist"
    succeed(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", wheels, guest.checkout)
    guest.vagrant("rsync")
    guest.run("sudo sh gmanet/tests/long/units/set_up.sh gmanet/dist/*.whl")


def start_before_the_devices_exist(guest):
    guest.run(f"sudo ip netns add bank; sudo ip netns add clearing; sudo systemctl start --no-block {UNITS}")
    for unit in UNITS.split():
        wait_for(guest, f"sudo journalctl --boot --unit {unit} --grep 'Failed with result'")
    guest.run("sudo sh /etc/gmanet/cables.sh; sudo systemctl start --no-block east-controller east-bridge")


def upgrade_open_vswitch(guest):
    """The calls of the package's own scripts, before and after it is unpacked."""
    guest.run("sudo systemctl stop ovsdb-server ovs-vswitchd; sudo systemctl restart openvswitch-switch")


def reboot(guest):
    guest.vagrant("halt")
    guest.up()


def guaranteed_packets(guest):
    printed = guest.run(
        ";".join(f"sudo tc {where} -s -json qdisc show dev {dev}" for where, dev, _ in QUEUES)
    )
    return [
        sum(qdisc["packets"] for qdisc in json.loads(line) if qdisc["kind"] == kind)
        for line, (_, _, kind) in zip(printed.splitlines(), QUEUES, strict=True)
    ]


def check_all_is_well(guest):
    """The units run, the timer has checked since, and an unmodified ping takes the guarantee all the way."""
    for unit in (*UNITS.split(), "gmanet-bridge-check.timer"):
        wait_for(guest, f"systemctl is-active {unit}")
    checked = shown("gmanet-bridge-check", "ExecMainExitTimestampMonotonic")
    wait_for(guest, f"(({checked} > {shown('gmanet-bridge', 'ActiveEnterTimestampMonotonic')}))")
    guest.run(f"test {shown('gmanet-bridge-check', 'Result')} = success")
    print(guest.run("/opt/gmanet/bin/gmanet status --http 198.51.100.1:9653"))
    before = guaranteed_packets(guest)
    assert f" {PINGS} received" in guest.run(f"sudo ip netns exec bank ping -c {PINGS} -i 0.05 10.2.0.1")
    counted = [now - then for now, then in zip(guaranteed_packets(guest), before, strict=True)]
    print(f"of {PINGS} pings, the guaranteed queues counted {counted}")
    assert min(counted) >= PINGS
