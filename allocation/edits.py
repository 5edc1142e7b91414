"""What one network file says otherwise than another."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from .errors import quoted
from .model import Network
from .model.records import contract_label, link_label

_KEYS = {
    "capacity": ("up_bps", "down_bps", "ab_bps", "ba_bps"),
    "ports": ("a_port", "b_port"),
    "devices": ("a_device", "b_device"),
}


@dataclass(frozen=True, slots=True)
class SettingChange:
    """The values that a key of the network file loses and gains.

    `host` names the host, switch or link that has the key, and is None for `mtu` and `traffic`.
    """

    key: str
    host: str | None
    removed: tuple[str, ...]
    added: tuple[str, ...]


def setting_changes(old: Network, new: Network) -> Iterator[SettingChange]:
    """What changes the packets that paths carry, or the devices. Only of what both networks have."""
    before = _stated(old)
    for (key, owner), now in _stated(new).items():
        if set(was := before.get((key, owner), now)) != set(now):
            removed, added = (
                tuple(value for value in these if value and value not in others)
                for these, others in ((was, now), (now, was))
            )
            yield SettingChange(key, owner, removed, added)


def edits(old: Network, new: Network) -> Iterator[str]:
    """Each switch, host, link and contract that is added, removed or changed, and each other key."""
    for (kind, before), after in zip(_records(old).items(), _records(new).values(), strict=True):
        yield from (f"{kind} {quoted(name)} removed" for name in before if name not in after)
        for name, record in after.items():
            if name not in before:
                yield f"{kind} {quoted(name)} added"
            elif record != before[name]:
                yield f"{kind} {quoted(name)}: {', '.join(_changed_keys(before[name], record))}"
    yield from (f"paths: {key}" for key in _changed_keys(old.paths, new.paths) if key != "require")
    yield from ["mtu"] * (old.mtu != new.mtu)


def _records(network: Network) -> dict[str, Mapping[str, Any]]:
    return {
        "switch": network.switch_by_name,
        "host": network.host_by_name,
        "link": {link_label(link): link for link in network.links},
        "contract": {contract_label(each): each for each in network.paths.require},
    }


def _changed_keys(old: Any, new: Any) -> list[str]:
    """As the file calls them."""
    compared = (each.name for each in fields(new) if each.compare)
    names = (name for name in compared if getattr(old, name) != getattr(new, name))
    keys = (next((key for key in _KEYS if name in _KEYS[key]), name) for name in names)
    return list(
        dict.fromkeys(key.removesuffix("_bps").removesuffix("_bytes").removesuffix("_s") for key in keys)
    )


def _stated(network: Network) -> dict[tuple[str, str | None], Sequence[str]]:
    stated: dict[tuple[str, str | None], Sequence[str]] = {
        ("mtu", None): [str(network.mtu)],
        ("traffic", None): [f"{service.protocol} {service.port}" for service in network.paths.traffic],
    }
    for switch in network.switches:
        stated["dpid", switch.name] = [str(switch.dpid)]
        stated["device", switch.name] = [switch.device]
        stated["drained", switch.name] = ["true" * switch.drained]
    for host in network.hosts:
        stated["address", host.name] = [host.address]
        stated["address6", host.name] = [host.address6]
        stated["prefixes", host.name] = host.prefixes
        stated["mac", host.name] = [host.mac]
        stated["port", host.name] = [f"{host.switch}:{host.port}"]
        stated["device", host.name] = [host.device]
    for k in network.links:
        name = k.name or " - ".join(sorted((k.a, k.b)))
        stated["ports", name] = [f"{k.a}:{k.a_port}", f"{k.b}:{k.b_port}"]
        stated["devices", name] = [k.a_device and f"{k.a}:{k.a_device}", k.b_device and f"{k.b}:{k.b_device}"]
        stated["drained", name] = ["true" * k.drained]
    return stated
