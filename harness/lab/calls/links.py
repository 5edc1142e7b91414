"""Breaking and mending the lab's links, and the BFD that watches them."""

from collections.abc import Iterator
from contextlib import contextmanager

from ....allocation import MachineError
from ....controller.links import link_name
from ...linux import wait_until
from .base import SYNC_TIMEOUT_S, in_lab, item
from .controller import ControllerCalls


class LinkCalls(ControllerCalls):
    """Links go by their index in `network.links`."""

    @in_lab
    def delays_refused(self) -> str:
        """Why the kernel could not emulate the links' delays, or nothing if none was left out."""
        return self._emulation.wires.refusal

    @in_lab
    def set_link(self, index: int, up: bool) -> float:
        """Cut or mend `network.links[index]`. Returns the `time.time()` just before."""
        lab, index = self._emulation, self._link_index(index)
        link = lab.network.links[index]
        lab.checks.disturbed(index)
        before = lab.switches.set_device(lab.device(link.a, link.a_port), up)
        lab.wires.pass_on_carrier(index, up)
        return before

    @in_lab
    def silence_link(self, index: int, silent: bool = True, *, punctually: bool = False) -> float:
        """Make a link drop everything while it keeps its carrier, or mend it.

        Returns the `time.time()` just before. With `punctually`, that is the very moment at which the link
        fell silent, for which the call waits about a second.
        """
        return self._emulation.checks.silence(self._link_index(index), silent, punctually)

    @in_lab
    def wait_for_links(self, timeout_s: float = SYNC_TIMEOUT_S) -> None:
        """As `wait_in_sync`, and the paths are back on every link that is neither cut nor silent."""
        lab = self._emulation

        def missed() -> list[str]:
            links = self.status()["links"]
            intact = {link_name(lab.network.links[index]) for index in lab.checks.intact()}
            return [link["name"] for link in links if not link["used"] and link["name"] in intact]

        self.wait_in_sync(timeout_s)
        if missed():
            if not wait_until(lambda: not missed(), timeout_s, every_s=0.1):
                raise MachineError(f"after {timeout_s:g} s, routes still avoid {', '.join(missed())}")
            self.wait_in_sync(timeout_s)

    @in_lab
    def bfd_interval_s(self) -> float | None:
        """The BFD interval in the lab's options."""
        return self._emulation.options.bfd_interval_s

    @in_lab
    def set_bfd_interval(self, index: int, interval_s: float | None) -> None:
        """Give a link a BFD interval of its own, or with None the lab's again."""
        self._emulation.checks.set_interval(self._link_index(index), interval_s)

    @contextmanager
    def calm_bfd(self) -> Iterator[None]:
        """For work that stalls the switches: BFD at the lab's own slow pace, and no false alarm left over."""
        self._keep_bfd_calm(True)
        yield  # Not followed up after an error, as Ctrl-C can leave a call unanswered.
        self._keep_bfd_calm(False)

    @in_lab
    def _keep_bfd_calm(self, wanted: bool) -> None:
        self._emulation.checks.keep_calm(wanted)
        if wanted and self.bfd_interval_s():
            self.wait_for_links()

    def _link_index(self, index: int) -> int:
        return item("link", index, range(len(self._emulation.network.links)))
