"""`gmanet status`."""

from typing import Any

import click

from ...devices.address import DEFAULT_HTTP
from ..printing.host_status import print_contract_traffic, print_host
from ..printing.output import echo, json_option, print_json, print_table

_IN_OTHER_SECTIONS = ("link_down", "pairs_cut_off", "contract_broken", "queues", "reload_failed")


@click.command("status")
@click.option("--http", metavar="HOST:PORT", default=DEFAULT_HTTP, show_default=True, help="The controller.")
@click.option("--host", metavar="NAME", help="Show why this host does not get its guarantee.")
@json_option
def command(http: str, host: str | None, as_json: bool) -> None:
    """Show what a running controller sees.

    Exits with 1 if the network is not healthy, a contract is broken or the last reload failed, and with 3 if
    no controller answers. With --host, it exits with 1 if it finds a cause.
    """
    from ...controller.web.client import fetch_host, fetch_status

    if host is not None:
        page = fetch_host(http, host)
        (print_json if as_json else print_host)(page)
        click.get_current_context().exit(1 if page["causes"] else 0)
    status = fetch_status(http)
    if as_json:
        print_json({"gmanet_version": "0.1.0", **status})  # The controller's, which 0.1.0 does not send.
    else:
        _print(status)
    well = status["reload"]["ok"] and status["in_sync"] and not _broken_contracts(status)
    well = well and not (status["problems"] or status.get("queue_problems"))
    click.get_current_context().exit(0 if well else 1)


def _broken_contracts(status: dict[str, Any]) -> list[str]:
    # A controller of the first release does not send the key.
    contracts = (*status.get("contracts", ()), *(status.get("domain") or {}).get("contracts", ()))
    return [contract["text"] for contract in contracts if not contract["holds"]]


def _problems(status: dict[str, Any], *, warnings: bool) -> list[str]:
    """Those that no other section shows. An older controller sends only the sentences."""
    if "problem_details" not in status:
        return [] if warnings else status["problems"]
    return [
        f"{each['text']} (since {each['since']})"
        for each in status["problem_details"]
        if (each["severity"] == "warning") == warnings and each["kind"] not in _IN_OTHER_SECTIONS
    ]


def _cut_off(status: dict[str, Any]) -> list[str]:
    cut_off = status.get("cut_off", {"pairs": 0, "first": []})
    lines = [f"{pair['src']} > {pair['dst']}" for pair in cut_off["first"]]
    if more := cut_off["pairs"] - len(lines):
        lines.append(f"and {more:,} more")
    return lines


def _refusals(status: dict[str, Any]) -> list[str]:
    lines = []
    for host in status.get("hosts", ()):
        if causes := [f"{frames:,} {cause}" for cause, frames in (host["refused"] or {}).items() if frames]:
            lines.append(f"{host['name']} ({host['switch']} port {host['port']}): {', '.join(causes)}")
    return lines


def _queue_remarks(status: dict[str, Any]) -> list[str]:
    """One line for all the switches of which the same is to be said."""
    names: dict[str, list[str]] = {}
    for switch in status["switches"]:
        if text := switch.get("queues", {}).get("text"):
            names.setdefault(text, []).append(switch["name"])
    return [f"{', '.join(switches)}: {text}" for text, switches in names.items()]


def _print_neighbours(neighbours: list[dict[str, Any]]) -> None:
    echo()
    print_table(
        ("neighbour", "AS", "port", "link", "session", "prefixes", "offers", "announced", "meters"),
        (
            (
                each["name"],
                str(each["asn"]),
                f"{each['switch']}:{each['port']}",
                "up" if each["link_up"] else "down",
                *(
                    each[key]
                    for key in ("session", "prefixes", "offers", "announced_prefixes", "border_meters")
                ),
            )
            for each in neighbours
        ),
        "lrlllrrrr",
    )


def _print(status: dict[str, Any]) -> None:
    counts = ("flows", "meters", "repairs", "openflow_errors")
    print_table(
        ("switch", "dpid", "connected from", "in sync", "flows", "meters", "repairs", "errors"),
        (
            (
                switch["name"],
                f"{switch['dpid']:#x}",
                switch["address"] or "-",
                "yes" if switch["in_sync"] else "no",
                *("-" if switch[key] is None else switch[key] for key in counts),
            )
            for switch in status["switches"]
        ),
        "lrllrrrr",
    )
    neighbours = status["domain"]["neighbours"] if status.get("domain") else []
    if neighbours:
        _print_neighbours(neighbours)
    print_contract_traffic(status.get("contracts", []))
    cut_off = _cut_off(status)
    sections = {
        "Sessions that are not up": [
            f"{each['name']}: {each['last_error'] or 'no answer yet'} ({each['peer']})"
            + (f"; {each['hint']}" if each.get("hint") else "")
            for each in neighbours
            if each["session"] != "established"
        ],
        "What neighbours say, and is not believed": [
            f"{each['name']}: {problem}" for each in neighbours for problem in each["problems"]
        ],
        "Links that are down" if cut_off else "Links that are routed around": [
            link["name"] + (f" ({link['fault']})" if link.get("fault") else "")
            for link in status["links"]
            if not link["up"]
        ],
        "Links that are up, and stay unused until switches at or behind them hold their rules": [
            link["name"] + (f" (waits for {', '.join(link['waits_for'])})" if link.get("waits_for") else "")
            for link in status["links"]
            if link["up"] and not (link.get("used", True) or link.get("fault"))
        ],
        "Pairs of hosts that are left without a path": cut_off,
        "Broken contracts": _broken_contracts(status),
        "Frames refused at hosts' ports": _refusals(status),
        "Switches without the groups for local repair, which lose packets until paths are moved": [
            switch["name"]
            for switch in status["switches"]
            if status.get("local_repair") and switch["local_repair"] is False
        ],
        "Links that LLDP has not confirmed": [
            link["name"] for link in status["links"] if link["up"] and link["cabling"] == "unconfirmed"
        ],
        "Queues": _queue_remarks(status),
        "Switches with links where BFD is not in force": [
            f"{switch['name']}: {links}"
            for switch in status["switches"]
            if (links := switch.get("queues", {}).get("links_without_bfd"))
        ],
        "Flows that are not gmanet's": [
            f"{switch['name']}: {foreign['flows']:,}, such as {foreign['first'][0]}"
            for switch in status["switches"]
            if (foreign := switch.get("foreign_flows", {})).get("flows")
        ],
        "Datapaths that are not in the network": [
            f"{unknown['dpid']:#x} from {unknown['address']}" for unknown in status["unknown_datapaths"]
        ],
        "Recent errors": [f"{error['time']} {error['message']}" for error in status["recent_errors"]],
        "The last reload failed, and changed nothing": (status["reload"]["error"] or "").splitlines(),
        "Warnings": _problems(status, warnings=True),
        "Problems": _problems(status, warnings=False),
    }
    for title, lines in sections.items():
        if lines:
            echo("\n  ".join([f"\n{title}:", *lines]))
    verdict = "In sync" if status["in_sync"] else "Out of sync"
    if status["in_sync"] and status["problems"]:
        verdict = "Not healthy, though the switches' rules agree"
    remark = "" if status["meters"] else " It runs without meters, so nothing is guaranteed."
    remark += " The guarantee needs the queues mended." if status.get("queue_problems") else ""
    echo(f"\n{verdict} with configuration {status['config_hash'][:12]}.{remark}")
    if election := status.get("election"):
        leader = "" if status["role"] == "leader" else f" The leader is {election['leader'] or 'unknown'}."
        lost = f" etcd cannot be used ({election['etcd_error']})." if election["etcd_error"] else ""
        echo(f"Role: {status['role']}.{leader}{lost}")
