"""What `gmanet status` shows of one host, and of contracts' traffic."""

from typing import Any

from ...allocation.units import format_rate
from .output import echo, print_table

_FATES = ("admitted", "dropped", "unmarked", "delivered")


def print_host(host: dict[str, Any]) -> None:
    """The controller's page `/host`."""
    print_table(
        ("to", "DSCP", "route", "planned", "meter", "passing", "dropped"),
        (
            (
                path["dst"],
                path["dscp"],
                " > ".join(path["switches"] or ["none"]),
                *(_rate(path[key] and 1000 * path[key]) for key in ("planned_kbps", "installed_kbps")),
                *(_rate(path[key]) for key in ("passed_bps", "dropped_bps")),
            )
            for path in host["paths"]
        ),
        "lrlrrrr",
    )
    print_contract_traffic(host["contracts"])
    lines = [f"{each['cause'].replace('_', ' ')}: {each['text']}" for each in host["causes"]]
    if lines:
        echo("\n  ".join([f"\nWhy {host['name']} may not get its guarantee:", *lines]))
    elif not host["paths"]:
        echo(f"\n{host['name']} has no guaranteed path to another host of this network: see `gmanet plan`.")
    elif host["sent_bps"] is None:
        echo(f"\nThe traffic of {host['name']} has not been measured yet. No problem is known on its paths.")
    else:
        echo(f"\nNothing was found that keeps {host['name']} from its guarantee.")


def print_contract_traffic(contracts: list[dict[str, Any]]) -> None:
    """A table of the frames of those contracts that are counted, if any is."""
    if counted := [each for each in contracts if each.get("counters")]:
        echo()
        print_table(
            ("contract", "holds", "frames since", *_FATES),
            (
                (
                    each["name"],
                    "yes" if each["holds"] else "no",
                    each["counters"]["since"],
                    *(each["counters"][fate]["frames"] for fate in _FATES),
                )
                for each in counted
            ),
            "lllrrrr",
        )


def _rate(rate_bps: float | None) -> str:
    return "-" if rate_bps is None else format_rate(rate_bps)
