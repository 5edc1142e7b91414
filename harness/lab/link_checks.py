"""BFD in the lab, and links that fall silent.

One process plays every switch, so when it stalls, all sessions miss their frames together. The lab's own pace
is therefore *calm*: it sits out a stall far longer than any that `verify` would pass. A pace that the user
names applies only once the switches are in sync, as installing their rules is the longest stall of all.
"""

import math
import re
import shutil
import time
from collections.abc import Callable, Collection, Iterable, Iterator

from ...allocation import InputError, MachineError, Network
from ...devices.checks.bfd import Bfd, hold_command, release_commands
from ...devices.programs import run, search_path
from ..linux import wait_until
from .switches import Switches, grouped

# Each frame wakes the thread that forwards, which then visits every port. So large labs send no more in all.
_CALM_FRAMES_PER_S = 100
_CALM_MISSES = 10
# Sessions start at a pace of their own: a change of pace makes each end send at once, which saves a second.
_STARTING = Bfd(999, _CALM_MISSES)
_HANDSHAKE_TIMEOUT_S = 10
_SESSION = r"---- (\S+) ----.*?TX Interval: Approx (\d+)ms.*?Approx (\d+)ms.*?Local Session State: (\w+)"
# Far longer than nft needs to start.
_NOTICE_S = 0.3


class LinkChecks:
    """`interval_s` is as in `LabOptions`, and `device` names a switch's port. Links go by their index."""

    def __init__(
        self,
        network: Network,
        interval_s: float | None,
        device: Callable[[str, int], str],
        switches: Switches,
    ) -> None:
        self._switches = switches
        self._ends = [(device(link.a, link.a_port), device(link.b, link.b_port)) for link in network.links]
        self._enabled = interval_s != 0
        self._calm = Bfd(max(1000, 2000 * len(self._ends) // _CALM_FRAMES_PER_S), _CALM_MISSES)
        self._named = Bfd.every(interval_s or 0)
        self._hurried = self._kept_calm = False
        self._held: list[str] = []
        self._silent: set[int] = set()
        self._flaps: dict[int, int] = {}
        self._own_pace: dict[int, int] = {}
        self._gave_up_early = 0

    def intact(self) -> list[int]:
        """The links that have a carrier and are not silent."""
        return [
            index
            for index, ends in enumerate(self._ends)
            if index not in self._silent and all(map(self._switches.has_carrier, ends))
        ]

    def hold(self) -> None:
        """Keep the intact links live until `release`, while sessions start."""
        if not self._enabled:
            return
        self._held, self._hurried = list(self._devices(self.intact())), False
        starts = ((device, _STARTING.command(device)) for device in self._devices())
        self._switches.configure_ports([*starts, *((device, hold_command(device)) for device in self._held)])

    def release(self) -> None:
        """Put BFD in force, at the calm pace."""
        if not self._enabled or not (self._held or self._hurried):
            return
        self._configure(self._calm, self._devices())
        held, self._held, self._hurried = self._held, [], False

        def all_up() -> bool:
            ports = self._switches.read_ports()
            return all(ports[device].bfd_up for device in held)

        wait_until(all_up, _HANDSHAKE_TIMEOUT_S + self._calm.interval_ms / 1000)
        self._switches.configure_ports(
            (device, command) for device in held for command in release_commands(device)
        )

    def hurry(self) -> None:
        """Go over to the pace that the user has named, if any."""
        if self._named and not (self._hurried or self._kept_calm):
            self._set_pace(self._named, range(len(self._ends)))
            self._hurried = True

    def keep_calm(self, wanted: bool) -> None:
        """Leave the pace that the user has named, until this is called with False."""
        self._kept_calm = wanted
        if wanted and self._hurried:
            self._set_pace(self._calm, range(len(self._ends)))
            self._hurried = False
        self.hurry()

    def set_interval(self, index: int, interval_s: float | None) -> None:
        """Give one link a pace of its own, or with None that of the others."""
        if not self._enabled:
            raise InputError("this lab runs without BFD")
        if not (bfd := (self._named or self._calm) if interval_s is None else Bfd.every(interval_s)):
            raise InputError("a link's BFD interval must be above 0")
        self._own_pace.pop(index, None)
        if interval_s is not None:
            self._own_pace |= self._flap_counts([index])
        self._set_pace(bfd, [index])

    def _configure(self, bfd: Bfd, devices: Iterable[str]) -> None:
        self._switches.configure_ports((device, bfd.command(device)) for device in devices)

    def _set_pace(self, bfd: Bfd, links: Collection[int]) -> None:
        """Returns once the sessions that are up agree. Two ends that ask at once would have to ask again."""
        for end in (0, 1):
            self._configure(bfd, (self._ends[index][end] for index in links))
        wanted = set(self._devices(links))

        def agreed() -> bool:
            sessions = re.findall(
                _SESSION, self._switches.run_everywhere("ovs-appctl", "bfd/show"), re.DOTALL
            )
            return all(
                int(tx_ms) == int(rx_ms) == bfd.interval_ms
                for device, tx_ms, rx_ms, state in sessions
                if device in wanted and state == "up"
            )

        if not wait_until(agreed, _HANDSHAKE_TIMEOUT_S + 2 * self._calm.interval_ms / 1000):
            raise MachineError(f"the switches did not agree on a BFD interval of {bfd.interval_ms} ms")

    def silence(self, index: int, silent: bool, punctually: bool) -> float:
        """As `Lab.silence_link`."""
        if not shutil.which("nft", path=search_path()):
            raise MachineError("a silent link needs nft. Run: sudo apt-get install nftables")
        # nftables takes whole seconds.
        due = math.ceil(time.time() + _NOTICE_S) if silent and punctually else 0
        before = time.time()
        for ovs, devices in grouped(self._ends[index], self._switches.at).items():
            ovs.call(_drop_frames, f"silent{index}", devices if silent else [], due)
        (self._silent.add if silent else self._silent.discard)(index)
        # A link that BFD has already given up has no paths left to lose.
        if due and (flaps := self._own_pace.get(index, self._flaps.get(index))) is not None:
            time.sleep(max(0, due - _NOTICE_S / 2 - time.time()))
            self._gave_up_early += self._flap_counts([index])[index] != flaps
        self.disturbed(index)
        time.sleep(max(0, due - time.time()))
        return due or before

    def disturbed(self, index: int) -> None:
        """What BFD says of this link from now on is no false alarm."""
        self._flaps.pop(index, None)
        self._own_pace.pop(index, None)

    def count_alarms(self) -> None:
        """Start over with `false_alarms`. A calm lab has none, and is spared the asking."""
        self._flaps = self._flap_counts(self.intact()) if self._named else {}
        self._gave_up_early = 0

    def false_alarms(self) -> int:
        """How many intact links BFD has changed its mind on."""
        changed = self._flap_counts(self._flaps).items() - self._flaps.items() if self._flaps else ()
        return len(changed) + self._gave_up_early

    def _flap_counts(self, links: Iterable[int]) -> dict[int, int]:
        ports = self._switches.read_ports()
        return {index: sum(ports[device].bfd_flaps for device in self._ends[index]) for index in links}

    def _devices(self, links: Iterable[int] | None = None) -> Iterator[str]:
        for index in range(len(self._ends)) if links is None else links:
            yield from self._ends[index]


def _drop_frames(name: str, devices: Iterable[str], due: int) -> None:
    """Replace an nftables table with one that drops what these devices send, from the time `due` if given."""
    table = f"table netdev {name}"
    lines = [f"add {table}", f"delete {table}"]
    for number, device in enumerate(devices):
        hook = f'type filter hook egress device "{device}" priority 0'
        lines.append(
            f"{table} {{ chain end{number} {{ {hook}; {f'meta time >= {due} ' * bool(due)}drop; }}; }}"
        )
    try:
        run("nft", "--file", "-", text="\n".join([*lines, ""]))
    except MachineError as error:
        raise MachineError(f"a silent link needs the egress hook of Linux 5.16: {error}") from None
