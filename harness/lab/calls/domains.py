"""A lab whose network runs as independent domains."""

from typing import Any

from ....allocation import Plan
from ....domains.cutting import named_domains
from ...domains.prediction import predict
from ..lying import drop_meters_and_forge, stop_forging
from .base import in_lab
from .controller import ControllerCalls


class DomainCalls(ControllerCalls):
    """Domains go by their names."""

    @in_lab
    def domain_addresses(self) -> dict[str, tuple[str, str]]:
        """For each domain, its file and its controller's HTTP address, as the lab's switches see them."""
        lab = self._emulation
        operators = lab.operators
        members = {name: operators.member(name) for name in named_domains(lab.network).values()}
        return {name: (str(member.file), member.controller.http) for name, member in members.items()}

    @in_lab
    def routes(self, domain: str) -> dict[str, Any]:
        """The page `/paths` of a domain's controller."""
        return self._emulation.operators.member(domain).routes()

    @in_lab
    def start_lying(self, domain: str) -> Plan:
        """Make a domain drop its meters and pacers, forge route headers, and announce absurd offers.

        Returns once the others have settled, with the plan that they should then follow.
        """
        liar = self._emulation.operators.member(domain)
        plan = predict(self._emulation.plan.network, liar=domain)
        liar.lie(plan.lies)
        drop_meters_and_forge(plan.network, liar.domain, self.ofctl)
        self.wait_in_sync()
        return plan

    @in_lab
    def stop_lying(self, domain: str) -> None:
        """Give a lying domain its controller back."""
        stop_forging(self._emulation.operators.member(domain).domain, self.ofctl)
        self.start_controller(domain=domain)
