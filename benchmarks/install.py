"""A cold install on real Open vSwitch with dummy ports, and what it costs to keep the switches in sync.

    python benchmarks/install.py [NETWORK [ROUNDS]]

Times run from the first switch's handshake to the last barrier's reply. The baselines send the same messages
from a plain os-ken application: one builds them with os-ken, and the limit has them already encoded.
Exits with 1 if gmanet takes more than 1.5 times the limit.
"""

import os
import re
import socket
import statistics
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from dummy_switches import DummySwitches, RunningController, switches_and_controller

from gmanet.allocation import Network, make_plan
from gmanet.controller.openflow import wire
from gmanet.controller.settings import Timing
from gmanet.enforcement import Change, Compiler, Layout, Rollout, SwitchState
from gmanet.topologies import load_network


def cold_batches(network: Network) -> dict[int, list[Change]]:
    """What gmanet sends to empty switches."""
    layout = Layout(local_repair=True)
    rollout = Rollout(Compiler(make_plan(network), layout).target(), layout)
    for switch in network.switches:
        rollout.observed(switch.dpid, SwitchState())
    batches: dict[int, list[Change]] = {}
    while sent := dict(rollout.step(0)):
        for dpid, changes in sent.items():
            batches.setdefault(dpid, []).extend(changes)
            rollout.confirmed(dpid, 0)
    return batches


def baseline(kind: str, source: str, port: str) -> None:
    """The plain application, in a process of its own. Prints a line when it listens, and then its time."""
    from os_ken import cfg
    from os_ken.base.app_manager import AppManager, OSKenApp
    from os_ken.controller import handler, ofp_event
    from osken_messages import add_message, spelled_out

    batches = cold_batches(load_network(source))
    rules = {dpid: [spelled_out(rule) for _, rule in changes] for dpid, changes in batches.items()}
    encoded = {dpid: wire.encode_changes(changes) for dpid, changes in batches.items()}
    connected: list[float] = []

    class Plain(OSKenApp):
        OFP_VERSIONS = (wire.VERSION,)

        @handler.set_ev_cls(ofp_event.EventOFPStateChange, handler.MAIN_DISPATCHER)
        def install(self, event):
            connected.append(time.time())
            datapath = event.datapath
            if kind == "limit":
                datapath.send(encoded[datapath.id])
                return
            for rule in rules[datapath.id]:
                datapath.send_msg(add_message(datapath, rule))
            barrier = datapath.ofproto_parser.OFPBarrierRequest(datapath)
            barrier.set_xid(wire.LAST_XID)
            datapath.send_msg(barrier)

        @handler.set_ev_cls(ofp_event.EventOFPBarrierReply, handler.MAIN_DISPATCHER)
        def done(self, event):
            if event.msg.xid == wire.LAST_XID and batches.pop(event.msg.datapath.id) and not batches:
                print(time.time() - connected[0], flush=True)

    manager = AppManager.get_instance()
    manager.load_apps(["os_ken.controller.ofp_handler"])
    # os-ken's backlog of 50 would make the other switches wait a second, and flatter gmanet.
    listen = socket.socket.listen
    socket.socket.listen = lambda self, _=0: listen(self, 1024)
    cfg.CONF(["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", port])
    manager.applications_cls["plain"] = Plain
    threads = manager.instantiate_apps()
    time.sleep(0.5)
    print("listening", flush=True)
    threads[0].join()


def cpu_s(pid: int) -> float:
    """The CPU time that a process has used."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def run_baseline(kind: str, source: str, network: Network, ovs: DummySwitches) -> tuple[float, float]:
    """Wall and CPU time of a baseline."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    argv = [sys.executable, __file__, "--baseline", kind, source, port]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            before = cpu_s(process.pid)
            ovs.point(network.switch_by_name, f"tcp:127.0.0.1:{port}")
            return float(process.stdout.readline()), cpu_s(process.pid) - before
        finally:
            process.kill()


def run_gmanet(
    source: str, network: Network, ovs: DummySwitches, controller: RunningController
) -> tuple[float, float]:
    """Wall and CPU time of the real controller, the former from its log."""
    controller.start(source=source)
    before = cpu_s(controller.process.pid)
    ovs.point(network.switch_by_name, f"tcp:{controller.listen}")
    while not (done := re.search(r"(?m)^(\S+ \S+) INFO all switches", controller.log())):
        time.sleep(0.1)
    first = re.search(r"(?m)^(\S+ \S+) INFO \S+ connected", controller.log())
    wall = datetime.fromisoformat(done[1]) - datetime.fromisoformat(first[1])
    return wall.total_seconds(), cpu_s(controller.process.pid) - before


def idle_load(pids: list[int]) -> list[float]:
    """The share of a core that each process uses over one round of the sync."""
    before = [cpu_s(pid) for pid in pids]
    time.sleep(Timing.sync_interval_s)
    return [(cpu_s(pid) - then) / Timing.sync_interval_s for pid, then in zip(pids, before, strict=True)]


def longest_read_s(ovs: DummySwitches, network: Network) -> float:
    """The CPU time that reading the largest switch adds to a turn of ovs-vswitchd's forwarding thread."""
    name = max(network.interfaces, key=lambda name: len(network.interfaces[name]))
    schedstat = Path(f"/proc/{ovs.vswitchd.pid}/schedstat")
    with socket.socket(socket.AF_UNIX) as switch, switch.makefile("rb") as replies:
        switch.connect(str(ovs.folder / f"{name}.mgmt"))
        switch.sendall(wire.HEADER.pack(wire.VERSION, wire.HELLO, wire.HEADER.size, 0))

        def cost_s(*kinds: int) -> float:
            before, xid = int(schedstat.read_text().split()[0]), 0
            switch.sendall(wire.encode_read(kinds))
            while xid != wire.LAST_XID:
                _, _, length, xid = wire.HEADER.unpack(replies.read(wire.HEADER.size))
                replies.read(length - wire.HEADER.size)
            time.sleep(0.03)
            return (int(schedstat.read_text().split()[0]) - before) / 1e9

        everything = wire.FLOWS, wire.METERS, wire.METER_COUNTERS
        return statistics.median(cost_s(*everything) - cost_s() for _ in range(25))


def main(source: str = "ba:128,2", rounds: str = "9") -> int:
    network = load_network(source)
    messages = sum(map(len, cold_batches(network).values()))
    print(
        f"{source}: {len(make_plan(network).paths):,} paths, {messages:,} flows, meters and groups",
        flush=True,
    )
    results: dict[str, list[tuple[float, float]]] = {"os-ken loop": [], "limit": [], "gmanet": []}
    with switches_and_controller() as (ovs, controller):
        ovs.build(network, cabled=False)
        for number in range(int(rounds)):
            for kind, found in results.items():
                if number and kind == "os-ken loop":  # It takes longer than many rounds of the others.
                    continue
                controller.kill()
                # A bridge that loses its last controller is emptied.
                ovs.vsctl(
                    *(word for name in network.switch_by_name for word in ("--", "del-controller", name))
                )
                assert not ovs.rules(network.switches[-1].name)
                ours = kind == "gmanet"
                found.append(
                    run_gmanet(source, network, ovs, controller)
                    if ours
                    else run_baseline(kind, source, network, ovs)
                )
                assert len(ovs.rates(network.switches[-1].name)) == len(network.hosts) - 1
                print(f"  {kind}: {found[-1][0]:.2f} s", file=sys.stderr)
        time.sleep(Timing.sync_interval_s)
        ours_share, theirs_share = idle_load([controller.process.pid, ovs.vswitchd.pid])
        memory = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{controller.process.pid}/status").read_text())
        controller.kill()
        [alone_share] = idle_load([ovs.vswitchd.pid])
        read_s = longest_read_s(ovs, network)
    wall = {kind: statistics.median(wall for wall, _ in found) for kind, found in results.items()}
    # Round by round, since a virtual machine's speed drifts within one run.
    ratio = {
        kind: statistics.median(
            ours[0] / theirs[0] for ours, theirs in zip(results["gmanet"], found, strict=False)
        )
        for kind, found in results.items()
    }
    for kind, found in results.items():
        cpu = statistics.median(cpu for _, cpu in found)
        print(
            f"{kind:12} {wall[kind]:6.2f} s wall, {cpu:6.2f} s CPU;",
            f"gmanet / this = {ratio[kind]:.2f}",
        )
    print(f"in sync: controller {ours_share:.0%} of a core and {int(memory[1]) // 1024} MB at most;", end=" ")
    print(
        f"ovs-vswitchd {theirs_share:.0%} ({alone_share:.0%} with no controller);",
        f"largest read {read_s * 1000:.1f} ms",
    )
    return int(ratio["limit"] > 1.5)


if __name__ == "__main__":
    sys.exit(baseline(*sys.argv[2:]) if sys.argv[1:2] == ["--baseline"] else main(*sys.argv[1:]))
