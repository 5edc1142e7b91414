"""The lab's controllers: one alone, or two and the etcd that picks their leader."""

import hashlib
import signal
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....allocation import GmanetError, InputError, MachineError, Network
from ....topologies import dump_network
from ....topologies.saving import save_text
from ...linux import FIRST, wait_until
from .controller_process import OPENFLOW_PORTS, ControllerProcess
from .etcd import PrivateEtcd


class Controllers:
    """All read their network from one file in `folder`. The leader speaks for them."""

    def __init__(
        self, folder: Path, args: tuple[str, ...], switches: Collection[str], niceness: int = FIRST
    ) -> None:
        self._switches = switches
        self.file, self._log = folder / "network.yaml", folder / "controller.log"
        self.etcd = PrivateEtcd(folder)
        self._both = [
            ControllerProcess(self.file, self._log, port, niceness=niceness) for port in OPENFLOW_PORTS
        ]
        self._members, self._args, self._meters = self._both[:1], args, True

    @property
    def targets(self) -> dict[str, list[str]]:
        """Where each switch is to connect."""
        return {switch: [member.target for member in self._members] for switch in self._switches}

    def write(self, network: Network | str) -> None:
        """Replace the network file."""
        if not isinstance(network, str) and network.paths.require:
            # Scaled meters round differently, and scenarios change the policies on purpose. Lanes stay.
            lanes = tuple(contract for contract in network.paths.require if contract.dedicated)
            network = replace(network, paths=replace(network.paths, require=lanes))
        save_text(self.file, network if isinstance(network, str) else dump_network(network))

    def use_standby(self, wanted: bool) -> None:
        """Kill the controllers, and choose whether `start` starts two."""
        if wanted:
            self.etcd.start()
        else:
            self.etcd.kill()
        self.kill()
        self._members = self._both if wanted else self._both[:1]

    def start(self, meters: bool) -> None:
        """Start the controllers, in place of those that may be running."""
        self.kill()
        self._meters = meters
        self.revive()

    def revive(self) -> None:
        """Start those that were killed, and wake those that were frozen."""
        args = [*self._args, *(() if self._meters else ("--no-meters",))]
        args += ("--etcd", self.etcd.url) if len(self._members) > 1 else ()
        for member in self._members:
            member.revive(args)

    def kill(self) -> None:
        """End all controllers with SIGKILL."""
        for member in self._members:
            member.kill()

    def stop_leader(self, *, freeze: bool) -> float:
        """Kill or freeze the leader. Returns the `time.time()` just before."""
        if not (leader := self._leader()):
            raise InputError("no controller leads: call revive_controllers or wait_for_leader first")
        before = time.time()
        if freeze:
            leader[0].freeze()
        else:
            leader[0].kill()
        return before

    def hang_up(self) -> None:
        """Tell the controllers to read their file again."""
        for member in self._members:
            member.send_signal(signal.SIGHUP)

    def wait_listening(self, timeout_s: float) -> None:
        """Return once the switches could connect to every controller."""
        self._wait(lambda: len(self._answers()) == len(self._members), timeout_s, "no controller answered")

    def wait_for_leader(self, timeout_s: float) -> float:
        """Return the `time.time()` once a controller leads and has every switch in sync."""
        self.wait_in_sync(timeout_s, standby_too=False)
        return time.time()

    def wait_in_sync(self, timeout_s: float, *, standby_too: bool = True) -> None:
        """Return once every switch holds what the network file says now, and a running standby agrees."""
        wanted = hashlib.sha256(self.file.read_bytes()).hexdigest()

        def agrees(status: dict[str, Any]) -> bool:
            # A standby without etcd is as ready as it can be.
            own = status["switches"] if status["role"] == "standby" else [status]
            return status["config_hash"] == wanted and all(each["in_sync"] for each in own)

        def in_sync() -> bool:
            statuses = [status for _, status in self._answers()]
            leaders = [status for status in statuses if status["role"] != "standby"]
            if standby_too and len(statuses) < sum(member.is_awake for member in self._members):
                return False
            return len(leaders) == 1 and all(map(agrees, statuses if standby_too else leaders))

        self._wait(in_sync, timeout_s, "the switches were not in sync")

    def status(self) -> dict[str, Any]:
        """What `gmanet status --json` would print."""
        if len(self._members) == 1:
            return self._members[0].status()
        if not (found := self._leader() or next(iter(self._answers()), None)):
            raise MachineError("no controller answers")
        return found[1]

    def statuses(self) -> list[dict[str, Any] | None]:
        """The status of each controller, or None if it is dead, frozen or still starting."""
        answers = dict(self._answers())
        return [answers.get(member) for member in self._members]

    def log(self) -> str:
        """All that the lab's controllers have logged."""
        return self._log.read_text(errors="replace")

    def _answers(self) -> list[tuple[ControllerProcess, dict[str, Any]]]:
        answers = []
        for member in self._members:
            with suppress(GmanetError):
                answers += [(member, member.status())] if member.is_awake else []
        return answers

    def _leader(self) -> tuple[ControllerProcess, dict[str, Any]] | None:
        return next((answer for answer in self._answers() if answer[1]["role"] != "standby"), None)

    def _wait(self, condition: Callable[[], bool], timeout_s: float, otherwise: str) -> None:
        def met() -> bool:
            codes = [member.exit_code for member in self._members if member.exit_code is not None]
            if codes or not any(member.is_awake for member in self._members):
                error = InputError if 2 in codes else MachineError
                raise error(f"the controller ended:\n{self._last_words()}")
            return condition()

        if not wait_until(met, timeout_s, every_s=0.1):
            raise MachineError(f"{otherwise} after {timeout_s:g} s:\n{self._last_words()}")

    def _last_words(self) -> str:
        return "\n".join(self.log().splitlines()[-10:])
