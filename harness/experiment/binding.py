"""Finding an experiment's hosts and links in each of its networks."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ...allocation import InputError, Network, Plan, PlannedPath, make_plan
from ...allocation.errors import quoted, some, unknown
from ...allocation.model.building.assembly import check_deployable
from ...allocation.model.lookup import find_pair
from ...domains.cutting import named_domains
from ...topologies import read_network
from ...topologies.generators import with_seed
from ...topologies.parsing.source import Source
from .description import Case, Event, Flow, Settings

LINK_ACTIONS = {"down": "down", "up": "up", "silence": "silent"}


class WrittenFlow(NamedTuple):
    """A flow with its hosts as they were written. Its rate may be a `share` of its path's allocation."""

    line: int
    flow: Flow
    marked: bool
    share: float


class WrittenEvent(NamedTuple):
    """An event with what it acts on still as `words`."""

    line: int
    what: str
    event: Event
    words: tuple[str, ...]


def path_of(plan: Plan, flow: Flow) -> PlannedPath | None:
    """The guaranteed path that a flow's packets ask for, if there is one."""
    return _choices(plan, flow).get(flow.dscp)


def _choices(plan: Plan, flow: Flow) -> dict[int, PlannedPath]:
    """The paths between a flow's hosts, by each code point that chooses one. An express lane can have two."""
    network, ends = plan.network, (flow.src, flow.dst)
    lanes = {
        each.rank: each.contract for each in network.lanes if (each.contract.src, each.contract.dst) == ends
    }
    return {
        dscp: path
        for path in plan.between(*ends)
        for dscp in (network.paths.dscps_of(lanes[path.rank]) if path.rank in lanes else (path.dscp,))
    }


@dataclass
class Binder:
    """Notes errors and warnings in `file`. The names of other files count from `folder`."""

    file: Source
    folder: Path
    settings: Settings
    flows: Sequence[WrittenFlow]
    events: Sequence[WrittenEvent]
    _loaded: dict[str, Network | None] = field(default_factory=dict)

    def cases(self, name: str, line: int, seeds: range) -> Iterator[Case]:
        """One for each seed. Only a random network without a seed of its own differs among them."""
        bound: dict[str, tuple[Network, tuple[Flow, ...], tuple[Event, ...]]] = {}
        before = len(self.file.reading.errors)
        for run, seed in enumerate(seeds, 1):
            if (drawn := with_seed(name, seed)) not in bound:
                if not (network := self._load(drawn, line, "network")):
                    return
                flows = tuple(self._flows(make_plan(network), drawn))
                bound[drawn] = network, flows, tuple(self._events(network, drawn))
            if len(self.file.reading.errors) > before:
                return  # Other draws would repeat the errors.
            yield Case(name, run, seed, *bound[drawn])

    def _load(self, name: str, line: int, what: str) -> Network | None:
        if name not in self._loaded:
            self._loaded[name] = None
            is_file = not re.match(r"[A-Za-z][A-Za-z-]{1,9}:", name)
            try:
                loaded = read_network(str(self.folder / Path(name).expanduser()) if is_file else name)
                check_deployable(network := loaded.network)
                if named_domains(network) or network.borders:
                    raise InputError(f"{name} has domains, and an experiment has one controller for all")
                if isinstance(self.settings.scale, float):
                    network.scaled(self.settings.scale)
            except (InputError, RuntimeError) as error:  # The second is for `~` with an unknown user.
                self.file.error(line, f"{what}: {error}")
            else:
                self._loaded[name] = network
                self.file.reading.files |= loaded.files
                for warning in loaded.warnings:
                    self.file.reading.warn(warning)
        return self._loaded[name]

    def _flows(self, plan: Plan, name: str) -> Iterator[Flow]:
        first_on: dict[PlannedPath, Flow] = {}
        scale = self.settings.scale
        for line, flow, marked, share in self.flows:
            what = f"flow {quoted(flow.name)} in {name}"
            with self.file.at(line, what):
                src, dst = find_pair(plan.network, flow.src, flow.dst)
                flow = replace(flow, src=src, dst=dst, dscp=flow.dscp or plan.network.paths.dscps_in_use[0])
                path = path_of(plan, flow)
                others = " or ".join(map(str, _choices(plan, flow)))
                only = f" with DSCP {flow.dscp} (only with {others})" if others else ""
                if share and not path:
                    raise InputError(
                        f"{src} has no allocation to {dst}{only} to take a share of: give a rate"
                    )
                if marked and not path:
                    lacks = f"{src} has no guaranteed path to {dst}{only}"
                    self.file.warn(f"{what}: {lacks}, so every scheme carries it as best effort", line)
                elif marked and path and isinstance(scale, float) and path.allocation_bps * scale < 1000:
                    self.file.warn(
                        f"{what}: at scale {scale:g} its path has under 1 kbps, and so no meter", line
                    )
                rate_bps = share * path.allocation_bps if share and path else flow.rate_bps
                flow = replace(flow, dscp=flow.dscp * marked, rate_bps=rate_bps)
                if marked and path and (other := first_on.setdefault(path, flow)).paced != flow.paced:
                    raise InputError(
                        f"it shares its path with {quoted(other.name)}, and a host paces a path as a whole: "
                        "give both the same 'paced'"
                    )
                yield flow

    def _events(self, network: Network, name: str) -> Iterator[Event]:
        states: dict[int, str] = {}
        for line, what, event, words in self.events:
            with self.file.at(line, f"{what} in {name}"):
                if event.action in LINK_ACTIONS:
                    link, state = _find_link(network, words), LINK_ACTIONS[event.action]
                    if states.get(link, "up") == state:
                        self.file.warn(f"{what} in {name}: {'-'.join(words)} is {state} already", line)
                    states[link] = state
                    yield replace(event, label=f"{'-'.join(words)} {state}", link=link)
                elif event.action == "run":
                    command, node = words
                    if node not in (nodes := [*network.host_by_name, *network.switch_by_name]):
                        raise InputError(unknown("host or switch", node, nodes))
                    yield replace(event, label=f"{command.split()[0]} on {node}", node=node, command=command)
                elif event.action != "reload":
                    yield replace(event, label=event.action.replace("_", " "))
                elif other := self._load(words[0], line, f"{what}, reload"):
                    _check_same_parts(network, other, words[0])
                    yield replace(event, label=f"reload {Path(words[0]).name}", network=other)


def _find_link(network: Network, words: tuple[str, ...]) -> int:
    links = network.links
    if len(words) == 1:
        named = {link.name: index for index, link in enumerate(links) if link.name}
        if words[0] not in named:
            raise InputError(f"{unknown('link', words[0], named)} (or give its two switches, as in [a, b])")
        return named[words[0]]
    for end in words:
        if end in network.host_by_name:
            raise InputError(f"{quoted(end)} is a host, and only a link between two switches can fail")
        if end not in network.switch_by_name:
            raise InputError(unknown("switch", end, network.switch_by_name))
    found = [index for index, link in enumerate(links) if {link.a, link.b} == set(words)]
    a, b = map(quoted, words)
    if not found:
        peers = [port.peer for port in network.interfaces[words[0]] if not port.is_local]
        raise InputError(f"no link joins {a} and {b}: {a} has links to {some(peers) or 'no switch'}")
    if len(found) > 1:
        names = some([str(links[index].name) for index in found])
        raise InputError(f"{len(found)} links join {a} and {b}: name one of {names}")
    return found[0]


def _check_same_parts(network: Network, other: Network, name: str) -> None:
    built = {*network.switch_by_name, *network.host_by_name}
    if new := sorted({*other.switch_by_name, *other.host_by_name} - built):
        raise InputError(f"{name} has {some(new)}, which the lab will not have: a reload builds nothing")
    # A port, address or datapath id that a file leaves out follows from the order of its lists.
    wired = _wiring(network)
    for subject, state in _wiring(other).items():
        if wired.get(subject) != state:
            in_lab = f"the lab has {wired[subject]}" if subject in wired else "the lab has no such port"
            raise InputError(
                f"for {subject}, {name} has {state} and {in_lab}: a reload moves nothing. "
                "Start from a copy that `gmanet export` has written"
            )


def _wiring(network: Network) -> dict[str, str]:
    """What the lab builds once, in words."""
    found = {f"switch {quoted(each.name)}": f"the dpid {each.dpid}" for each in network.switches}
    for switch, ports in network.interfaces.items():
        found |= {f"port {each.port} of {quoted(switch)}": f"a link to {quoted(each.peer)}" for each in ports}
    return found | {f"host {quoted(each.name)}": f"the address {each.address}" for each in network.hosts}
