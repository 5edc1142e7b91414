"""Two controllers in the lab, and the etcd that picks their leader."""

from .base import SYNC_TIMEOUT_S, in_lab
from .controller import ControllerCalls


class StandbyCalls(ControllerCalls):
    """`use_standby` comes first."""

    @in_lab
    def use_standby(self, wanted: bool) -> None:
        """Replace the controller with two and an etcd, or those with one. Then `status` is the leader's."""
        self._emulation.controllers.use_standby(wanted)
        self.start_controller(wait=False)
        self._connect()

    @in_lab
    def kill_leader(self) -> float:
        """End the controller that leads with SIGKILL. Returns the `time.time()` just before."""
        return self._emulation.controllers.stop_leader(freeze=False)

    @in_lab
    def freeze_leader(self) -> float:
        """Stop the controller that leads with SIGSTOP. Returns the `time.time()` just before."""
        return self._emulation.controllers.stop_leader(freeze=True)

    @in_lab
    def revive_controllers(self) -> None:
        """Wake the controllers that were frozen, and start those that were killed, without waiting."""
        self._emulation.controllers.revive()

    @in_lab
    def wait_for_leader(self, timeout_s: float = SYNC_TIMEOUT_S) -> float:
        """Return the `time.time()` once a controller leads and has every switch in sync."""
        return self._emulation.controllers.wait_for_leader(timeout_s)

    @in_lab
    def set_etcd(self, up: bool) -> None:
        """Kill the etcd of `use_standby`, or start it again with its data."""
        if up:
            self._emulation.controllers.etcd.start()
        else:
            self._emulation.controllers.etcd.kill()
