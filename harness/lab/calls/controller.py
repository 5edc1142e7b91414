"""Starting, stopping and asking the lab's controller."""

from typing import Any

from ....allocation import InputError, Network
from .base import SYNC_TIMEOUT_S, check_name, in_lab
from .switches import SwitchCalls

# Nothing listens there, on the lab's own loopback. A bridge that loses its last controller loses its rules.
_NO_CONTROLLER = "tcp:127.0.0.1:1"


class ControllerCalls(SwitchCalls):
    """With domains, or with a standby, these calls are for all controllers."""

    @in_lab
    def start_controller(self, wait: bool = True, domain: str | None = None) -> None:
        """Start a controller, killing the one that may be running. With domains, that of one or else all."""
        lab = self._emulation
        if domain is None:
            lab.controller.start(lab.metered)
            lab.reconnecting = len(lab.network.switches)
        else:
            lab.operators.start(lab.metered, domain)
            lab.reconnecting = len(lab.operators.member(domain).domain.network.switches)
        if wait:
            self.wait_in_sync()

    @in_lab
    def kill_controller(self, domain: str | None = None) -> None:
        """End the controller with SIGKILL, and its standby too. With domains, that of one or else all."""
        if domain is None:
            self._emulation.controller.kill()
        else:
            self._emulation.operators.kill(domain)

    @in_lab
    def set_control(self, switch: str, up: bool) -> None:
        """Cut or mend a switch's way to its controllers. It keeps its rules, and goes on forwarding."""
        lab = self._emulation
        check_name("switch", switch, lab.network.switch_by_name)
        lab.switches.point({switch: lab.pointed_at[switch] if up else [_NO_CONTROLLER]})

    @in_lab
    def reload(self, network: Network | str, wait: bool = True) -> None:
        """Give the controller another network, or any text, as its file. The links stay as they are."""
        self._emulation.controller.write(network)
        self._emulation.controller.hang_up()
        if wait:
            self.wait_in_sync()

    @in_lab
    def wait_in_sync(self, timeout_s: float = SYNC_TIMEOUT_S) -> None:
        """Return once the switches forward by the controller's file; raise `MachineError` if they do not."""
        lab = self._emulation
        lab.controller.wait_in_sync(timeout_s)
        lab.switches.settle()
        lab.checks.hurry()

    @in_lab
    def use_meters(self, wanted: bool) -> bool:
        """Take the meters out, or have them in with full buckets if the lab has any. Returns which it is."""
        lab = self._emulation
        if (metered := wanted and lab.options.meters) != lab.metered:
            lab.metered = metered
            self.start_controller()
        self.fill_buckets()
        return metered

    @in_lab
    def metered(self) -> bool:
        """Whether the meters are in."""
        return self._emulation.metered

    @in_lab
    def status(self) -> dict[str, Any]:
        """What `gmanet status --json` would print. With domains, each one's is under `domains`."""
        return self._emulation.controller.status()

    @in_lab
    def statuses(self) -> list[dict[str, Any] | None]:
        """The `status` of each controller, or None if it is dead, frozen or still starting."""
        return self._emulation.controller.statuses()

    @in_lab
    def controller_log(self) -> str:
        """All that the lab's controllers have logged."""
        return self._emulation.controller.log()

    @in_lab
    def start_wiretap(self) -> None:
        """Record the OpenFlow connections that open from now on."""
        self._emulation.wiretap = self._emulation.switches.wiretap()

    @in_lab
    def finish_wiretap(self) -> int:
        """How many flow, meter and group changes went over the recorded connections."""
        lab = self._emulation
        wiretap, lab.wiretap = lab.wiretap, None
        if not wiretap:
            raise InputError("no wiretap is running: call start_wiretap first")
        return wiretap.finish(lab.reconnecting)

    def _connect(self) -> None:
        """Bring the switches in sync with controllers that have just been started."""
        lab = self._emulation
        if lab.pointed_at != lab.controller.targets:
            lab.controller.wait_listening(SYNC_TIMEOUT_S)
            self._point()
        self.wait_in_sync()

    def _point(self) -> None:
        lab = self._emulation
        lab.pointed_at = lab.controller.targets
        lab.switches.point(lab.pointed_at)
