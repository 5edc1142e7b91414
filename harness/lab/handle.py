"""The handle to an open lab. Most of its methods are in `calls/`, by subject."""

from fractions import Fraction
from functools import partial

from ...allocation import Network, Plan
from ...enforcement.pipeline import COOKIE
from ..domains.prediction import plan_for_lab
from ..linux import wait_until
from ..options import LabOptions
from .calls.base import in_lab
from .calls.domains import DomainCalls
from .calls.links import LinkCalls
from .calls.programs import ProgramCalls
from .calls.standby import StandbyCalls
from .calls.traffic import TrafficCalls

# How long the prompt waits for a switch that it has started.
_RESTART_TIMEOUT_S = 60


class Lab(TrafficCalls, ProgramCalls, LinkCalls, StandbyCalls, DomainCalls):
    """A running emulation, as `open_lab` yields it. Switches and hosts go by their names in the network.

    The emulation itself is another process, inside the lab's namespaces. Each call waits for its answer.
    """

    @in_lab
    def build(self, network: Network, options: LabOptions) -> None:
        """Start Open vSwitch and Mininet. `open_lab` calls this."""
        from .emulation import Emulation

        self._emulation = Emulation(network, options)

    @in_lab
    def start(self, scale: float | Fraction) -> None:
        """Shape the links to the network at `scale`, and start a new controller. `open_lab` calls this."""
        lab = self._emulation
        network = lab.network.scaled(scale)
        lab.plan, lab.metered = plan_for_lab(network), lab.options.meters
        lab.controller.write(network)
        if lab.has_domains:
            lab.operators.stop()  # Their pacers would meddle with the new queues.
            lab.shape()
            self.start_controller(wait=False)
        else:
            self.start_controller(wait=False)
            lab.shape()
        lab.checks.release()
        self.check_queues()
        self._connect()

    @in_lab
    def plan(self) -> Plan:
        """The plan that the links were shaped for."""
        return self._emulation.plan

    @in_lab
    def aliases(self) -> dict[str, str]:
        """The name in Mininet of each switch and host."""
        return self._emulation.aliases

    @in_lab
    def device(self, node: str, port: int) -> str:
        """The Linux interface on a port of a switch, or on port 0 of a host."""
        return self._emulation.device(node, port)

    @in_lab
    def prompt(self) -> None:
        """Mininet's prompt, on the caller's standard input. Refused lines of a script raise `InputError`."""
        from .prompt import run_prompt

        run_prompt(self._emulation.mininet, self._emulation.aliases, self._settle)

    def _settle(self) -> None:
        """After a switch has started at the prompt. The controller may not even have missed it yet."""
        lab = self._emulation
        if not lab.switches.all_started():
            return
        if lab.has_domains:  # Mininet knows only of one controller.
            self._point()
        lab.switches.limit_packet_ins()
        lab.checks.hold()
        lab.checks.release()
        self.check_queues()
        for switch in () if lab.options.controller else lab.network.switch_by_name:
            wait_until(partial(self._has_flows, switch), _RESTART_TIMEOUT_S, every_s=0.1)
        self.wait_for_links(_RESTART_TIMEOUT_S)
        lab.switches.enlarge_buffers()

    def _has_flows(self, switch: str) -> bool:
        return f"cookie={COOKIE >> 48:#x}" in self.ofctl(switch, "dump-flows")
