"""The handle to an open lab."""

import re
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ...allocation import MachineError, Network, Plan
from ...allocation.errors import listed
from ..options import LabOptions
from ..traffic.scale import Speed
from ..traffic.streams import Measurement, Stream

SYNC_TIMEOUT_S = 300


class Lab:
    """A running emulation, as `open_lab` yields it. Switches and hosts go by their names in the network.

    The emulation itself is another process, inside the lab's namespaces. Each call waits for its answer.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def build(self, network: Network, options: LabOptions) -> None:
        """Start Open vSwitch and Mininet. `open_lab` calls this."""
        self._call("build", network, options)

    def delays_refused(self) -> str:
        """Why the kernel could not emulate the links' delays, or nothing if none was left out."""
        result: str = self._call("delays_refused")
        return result

    def speed(self) -> Speed:
        """How fast this machine forwards, with a network of this size to look after."""
        result: Speed = self._call("speed")
        return result

    def start(self, scale: float | Fraction) -> None:
        """Shape the links to the network at `scale`, and start a new controller. `open_lab` calls this."""
        self._call("start", scale)

    def plan(self) -> Plan:
        """The plan that the links were shaped for."""
        result: Plan = self._call("plan")
        return result

    def aliases(self) -> dict[str, str]:
        """The name in Mininet of each switch and host."""
        result: dict[str, str] = self._call("aliases")
        return result

    def apart(self) -> tuple[str, ...]:
        """The switches that have an Open vSwitch and a network namespace of their own."""
        result: tuple[str, ...] = self._call("apart")
        return result

    def device(self, node: str, port: int) -> str:
        """The Linux interface on a port of a switch, or on port 0 of a host."""
        result: str = self._call("device", node, port)
        return result

    def run(self, node: str, argv: Sequence[str], timeout_s: float = 60) -> subprocess.CompletedProcess[str]:
        """Run a program on a host or beside a switch. Unless that is `apart`, the controller is there too."""
        return self.wait(self.spawn(node, argv), timeout_s)

    def spawn(self, node: str, argv: Sequence[str]) -> int:
        """As `run`, in the background. Returns a handle for `wait`."""
        result: int = self._call("spawn", node, listed("the program and its arguments", argv))
        return result

    def wait(self, handle: int, timeout_s: float = 60) -> subprocess.CompletedProcess[str]:
        """The result of a spawned program, which is killed if it does not end in time."""
        result: subprocess.CompletedProcess[str] = self._call("wait", handle, timeout_s)
        return result

    def ofctl(self, switch: str, command: str, *args: str) -> str:
        """The output of `ovs-ofctl COMMAND SWITCH ARGS`, in OpenFlow 1.3."""
        result: str = self._call("ofctl", switch, command, *args)
        return result

    def set_link(self, index: int, up: bool) -> float:
        """Cut or mend `network.links[index]`. Returns the `time.time()` just before."""
        result: float = self._call("set_link", index, up)
        return result

    def set_control(self, switch: str, up: bool) -> None:
        """Cut or mend a switch's way to its controllers. It keeps its rules, and goes on forwarding."""
        self._call("set_control", switch, up)

    def silence_link(self, index: int, silent: bool = True, *, punctually: bool = False) -> float:
        """Make a link drop everything while it keeps its carrier, or mend it.

        Returns the `time.time()` just before. With `punctually`, that is the very moment at which the link
        fell silent, for which the call waits about a second.
        """
        result: float = self._call("silence_link", index, silent, punctually)
        return result

    def bfd_interval_s(self) -> float | None:
        """The BFD interval in the lab's options."""
        result: float | None = self._call("bfd_interval_s")
        return result

    def set_bfd_interval(self, index: int, interval_s: float | None) -> None:
        """Give a link a BFD interval of its own, or with None the lab's again."""
        self._call("set_bfd_interval", index, interval_s)

    @contextmanager
    def calm_bfd(self) -> Iterator[None]:
        """For work that stalls the switches: BFD at the lab's own slow pace, and no false alarm left over."""
        self._call("keep_bfd_calm", True)
        yield  # Not followed up after an error, as Ctrl-C can leave a call unanswered.
        self._call("keep_bfd_calm", False)

    def wait_for_links(self, timeout_s: float = SYNC_TIMEOUT_S) -> None:
        """As `wait_in_sync`, and the paths are back on every link that is neither cut nor silent."""
        self._call("wait_for_links", timeout_s)

    def check_queues(self) -> list[str]:
        """As `gmanet bridge --check` on every switch. Returns a sentence for each port with wrong queues."""
        result: list[str] = self._call("check_queues")
        return result

    def restart_vswitchd(self) -> None:
        """Kill ovs-vswitchd and start it again, which empties every switch."""
        self._call("restart_vswitchd")

    def kill_controller(self, domain: str | None = None) -> None:
        """End the controller with SIGKILL, and its standby too. With domains, that of one or else all."""
        self._call("kill_controller", domain)

    def start_controller(self, wait: bool = True, domain: str | None = None) -> None:
        """Start a controller, killing the one that may be running. With domains, that of one or else all."""
        self._call("start_controller", wait, domain)

    def domain_addresses(self) -> dict[str, tuple[str, str]]:
        """For each domain, its file and its controller's HTTP address, as the lab's switches see them."""
        result: dict[str, tuple[str, str]] = self._call("domain_addresses")
        return result

    def routes(self, domain: str) -> dict[str, Any]:
        """The page `/paths` of a domain's controller."""
        result: dict[str, Any] = self._call("routes", domain)
        return result

    def start_lying(self, domain: str) -> Plan:
        """Make a domain drop its meters and pacers, forge route headers, and announce absurd offers.

        Returns once the others have settled, with the plan that they should then follow.
        """
        result: Plan = self._call("start_lying", domain)
        return result

    def stop_lying(self, domain: str) -> None:
        """Give a lying domain its controller back."""
        self._call("stop_lying", domain)

    def use_standby(self, wanted: bool) -> None:
        """Replace the controller with two and an etcd, or those with one. Then `status` is the leader's."""
        self._call("use_standby", wanted)

    def kill_leader(self) -> float:
        """End the controller that leads with SIGKILL. Returns the `time.time()` just before."""
        result: float = self._call("kill_leader")
        return result

    def freeze_leader(self) -> float:
        """Stop the controller that leads with SIGSTOP. Returns the `time.time()` just before."""
        result: float = self._call("freeze_leader")
        return result

    def revive_controllers(self) -> None:
        """Wake the controllers that were frozen, and start those that were killed, without waiting."""
        self._call("revive_controllers")

    def wait_for_leader(self, timeout_s: float = SYNC_TIMEOUT_S) -> float:
        """Return the `time.time()` once a controller leads and has every switch in sync."""
        result: float = self._call("wait_for_leader", timeout_s)
        return result

    def set_etcd(self, up: bool) -> None:
        """Kill the etcd of `use_standby`, or start it again with its data."""
        self._call("set_etcd", up)

    def statuses(self) -> list[dict[str, Any] | None]:
        """The `status` of each controller, or None if it is dead, frozen or still starting."""
        result: list[dict[str, Any] | None] = self._call("statuses")
        return result

    def use_meters(self, wanted: bool) -> bool:
        """Take the meters out, or have them in with full buckets if the lab has any. Returns which it is."""
        result: bool = self._call("use_meters", wanted)
        self.fill_buckets()
        return result

    def fill_buckets(self) -> None:
        """Fill every meter's bucket. The smallest would take half a minute to refill by itself."""
        self._call("fill_buckets")

    def trace(self, packets: Sequence[tuple[str, str]]) -> list[str]:
        """For each switch and packet, in `ovs-ofctl`'s words, the output of `ovs-appctl ofproto/trace`."""
        result: list[str] = self._call("trace", packets)
        return result

    def datapath(self) -> str:
        """Which of Open vSwitch's datapaths forwards: `user` or `kernel`."""
        result: str = self._call("datapath")
        return result

    def metered(self) -> bool:
        """Whether the meters are in."""
        result: bool = self._call("metered")
        return result

    def meter_rates_kbps(self, switch: str) -> list[int]:
        """The rates of a switch's meters as read from it, lowest first."""
        return sorted(map(int, re.findall(r"rate=(\d+)", self.ofctl(switch, "dump-meters"))))

    def reload(self, network: Network | str, wait: bool = True) -> None:
        """Give the controller another network, or any text, as its file. The links stay as they are."""
        self._call("reload", network, wait)

    def wait_in_sync(self, timeout_s: float = SYNC_TIMEOUT_S) -> None:
        """Return once the switches forward by the controller's file; raise `MachineError` if they do not."""
        self._call("wait_in_sync", timeout_s)

    def status(self) -> dict[str, Any]:
        """What `gmanet status --json` would print. With domains, each one's is under `domains`."""
        result: dict[str, Any] = self._call("status")
        return result

    def controller_log(self) -> str:
        """All that the lab's controllers have logged."""
        result: str = self._call("controller_log")
        return result

    def start_wiretap(self) -> None:
        """Record the OpenFlow connections that open from now on."""
        self._call("start_wiretap")

    def finish_wiretap(self) -> int:
        """How many flow, meter and group changes went over the recorded connections."""
        result: int = self._call("finish_wiretap")
        return result

    def start_traffic(self, streams: Sequence[Stream], duration_s: float, pcap: Path | None = None) -> None:
        """Start sending. With `pcap`, what each host receives goes to `<pcap>-<host>.pcap`."""
        self._call("start_traffic", listed("the streams", streams, Stream), duration_s, pcap)

    def finish_traffic(self, stop: bool = False) -> Measurement:
        """Wait for the last frame to be sent (with `stop`, send no more) and for the queues to empty."""
        result: Measurement = self._call("finish_traffic", stop)
        return result

    def measure(self, streams: Sequence[Stream], duration_s: float, pcap: Path | None = None) -> Measurement:
        """`start_traffic`, then `finish_traffic`."""
        self.start_traffic(streams, duration_s, pcap)
        return self.finish_traffic()

    def prompt(self) -> None:
        """Mininet's prompt, on the caller's standard input. Refused lines of a script raise `InputError`."""
        self._call("prompt")

    def _call(self, method: str, *args: object) -> Any:
        try:
            self._connection.send((method, args))
            error, result = self._connection.recv()
        except (EOFError, OSError):
            raise MachineError(
                "the lab's process ended. It needs to make namespaces: in a container, use --privileged"
            ) from None
        if error:
            raise error
        return result
