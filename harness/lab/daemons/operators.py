"""The lab's controllers where the network runs as independent domains: one `Operator` for each."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ....allocation import GmanetError, InputError, MachineError, Network
from ....allocation.errors import unknown
from ....controller.links import link_name
from ....domains import split
from ...linux import wait_until
from .operator import Operator

_Offers = set[tuple[str, tuple[int, ...], float | None]]


class Operators:
    """As `Controllers`, for a network whose switches name their domains. Their files are in `folder`."""

    def __init__(
        self, folder: Path, args: tuple[str, ...], network: Network, device: Callable[[str, int], str]
    ) -> None:
        parts = split(network)
        self._args, self._network, self._far = args, network, parts.far_ends()
        self._homes = {switch.name: switch.domain for switch in network.switches}
        self._members = {
            name: Operator(folder / f"as{domain.asn}.yaml", domain, device)
            for name, domain in parts.domains.items()
        }

    def member(self, domain: str) -> Operator:
        """One domain's processes."""
        if domain not in self._members:
            raise InputError(unknown("domain", domain, self._members))
        return self._members[domain]

    @property
    def targets(self) -> dict[str, list[str]]:
        """Where each switch is to connect."""
        return {switch: [self._members[str(home)].controller.target] for switch, home in self._homes.items()}

    def write(self, network: Network | str) -> None:
        """Give each domain its part of a network with the same switches."""
        if isinstance(network, str) or network.switch_by_name.keys() != self._homes.keys():
            raise InputError("a lab with domains reloads only a Network with the switches that it has")
        for name, domain in split(
            network, {name: str(home) for name, home in self._homes.items()}
        ).domains.items():
            self._members[name].write(domain)

    def start(self, meters: bool, domain: str | None = None) -> None:
        """Start one domain's controller or all, in place of those that may be running."""
        chosen = self._chosen(domain)
        for member in chosen:
            member.controller.kill()
        for member in chosen:
            member.start([*self._args, *(() if meters else ("--no-meters",))])

    def kill(self, domain: str | None = None) -> None:
        """End one domain's controller or all with SIGKILL."""
        for member in self._chosen(domain):
            member.controller.kill()

    def stop(self) -> None:
        """End all processes, pacers included."""
        for member in self._members.values():
            member.stop()

    def hang_up(self) -> None:
        """Tell the domains whose file has changed to read it again."""
        for member in self._members.values():
            member.hang_up()

    def wait_listening(self, timeout_s: float) -> None:
        """Return once the switches could connect to every controller."""
        self._wait(lambda: None not in self.statuses(), timeout_s, "no controller answered")

    def wait_in_sync(self, timeout_s: float) -> None:
        """Return once all domains that run have settled, have heard each other out, and pace accordingly."""
        seen: object = None

        def settled() -> bool:
            nonlocal seen
            before, seen = seen, None
            with suppress(GmanetError):
                # No round asks all at one instant, so it takes two with the same answers.
                seen = self._agreed_offers()
                return (
                    seen is not None
                    and seen == before
                    and all(each.paces() for each in self._awake().values())
                )
            return False

        self._wait(settled, timeout_s, "the domains had not settled")

    def status(self) -> dict[str, Any]:
        """Whether all are `in_sync`, all `links` with the borders, and the status of each of `domains`."""
        statuses = {name: member.controller.status() for name, member in self._awake().items()}
        links = [link for status in statuses.values() for link in status["links"]]
        cut = {
            (each["switch"], each["port"])
            for status in statuses.values()
            for each in status["domain"]["neighbours"]
            if not each["link_up"]
        }
        for link in self._network.links:
            if self._homes[link.a] != self._homes[link.b]:
                up = cut.isdisjoint({(link.a, link.a_port), (link.b, link.b_port)})
                links.append({"name": link_name(link), "up": up, "used": up})
        in_sync = len(statuses) == len(self._members) and all(
            status["in_sync"] for status in statuses.values()
        )
        return {"in_sync": in_sync, "links": links, "domains": statuses}

    def statuses(self) -> list[dict[str, Any] | None]:
        """The status of each controller, or None if it is dead or still starting."""
        return list(map(_status_of, self._members.values()))

    def log(self) -> str:
        """All that the domains have logged, one after the other."""
        return "".join(
            f"{name}: {line}\n" for name, member in self._members.items() for line in _lines(member)
        )

    def _chosen(self, domain: str | None) -> list[Operator]:
        return list(self._members.values()) if domain is None else [self.member(domain)]

    def _awake(self) -> dict[str, Operator]:
        return {name: member for name, member in self._members.items() if member.controller.is_awake}

    def _agreed_offers(self) -> Mapping[tuple[str, str], _Offers] | None:
        """What each domain has from each neighbour, if all are at rest and that is what was announced."""
        awake = self._awake()
        speaking = {
            name for name, member in self._members.items() if name in awake or member.lies is not None
        }
        for name, member in awake.items():
            status = member.controller.status()
            if not (
                status["in_sync"] and status["domain"]["settled"] and status["config_hash"] == member.hash
            ):
                return None
            for each in status["domain"]["neighbours"]:
                if self._far[name, each["name"]][0] in speaking and each["session"] != "established":
                    return None
        told: dict[tuple[str, str], _Offers] = {end: set() for end in self._far}
        heard: dict[tuple[str, str], _Offers] = {end: set() for end in self._far}
        for name, member in awake.items():
            page = member.routes()
            for each in page["offers"]:
                heard[name, each["neighbour"]].add(
                    (each["prefix"], tuple(each["as_path"][1:]), each["allocation_bps"])
                )
            for each in (route for route in page["routes"] if (name, route["entry"]) in told):
                told[name, each["entry"]] |= {
                    (p, tuple(each["as_path"]), each["allocation_bps"]) for p in each["prefixes"]
                }
        agree = (
            told[end] == heard[far] for end, far in self._far.items() if end[0] in awake and far[0] in awake
        )
        return heard if all(agree) else None

    def _wait(self, condition: Callable[[], bool], timeout_s: float, otherwise: str) -> None:
        def met() -> bool:
            for name, member in self._members.items():
                if member.has_failed:
                    error = InputError if member.controller.exit_code == 2 else MachineError
                    raise error("\n".join([f"a process of the domain {name} ended:", *_lines(member)[-10:]]))
            if not self._awake():
                raise MachineError("no controller runs: call start_controller first")
            return condition()

        if not wait_until(met, timeout_s, every_s=0.2):
            last = (
                f"{name}: {line}" for name, member in self._members.items() for line in _lines(member)[-2:]
            )
            raise MachineError("\n".join([f"{otherwise} after {timeout_s:g} s:", *last]))


def _status_of(member: Operator) -> dict[str, Any] | None:
    with suppress(GmanetError):
        return member.controller.status() if member.controller.is_awake else None
    return None


def _lines(member: Operator) -> list[str]:
    return member.log.read_text(errors="replace").splitlines() if member.log.exists() else []
