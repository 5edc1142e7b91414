"""`gmanet host`"""

import time
from collections.abc import Callable
from typing import Any, NoReturn

import click

from ...allocation import InputError, make_plan
from ...allocation.units import format_rate
from ...devices.host import setup
from ...devices.host.following import ASK_EVERY_S, Follower
from ...devices.host.pacer import Pacer
from ...devices.host.rules import Marking, Ports
from ...devices.host.sender import Sender
from ...devices.parts import HostPart, find_sender
from ...topologies import ImportOptions
from ..options import load_with_options, paths_option, scale_option, source_argument
from ..parts import beside_the_controller, export_option, export_part, read_part
from ..planning import plan_with_progress
from ..printing.output import echo, note


@click.command("host")
@source_argument
@click.argument("name")
@click.option(
    "--device", metavar="DEV", help="The device on the switch.  [default: that with NAME's address]"
)
@click.option(
    "--port",
    "ports",
    multiple=True,
    type=Ports.parse,
    metavar="tcp|udp:PORT[-PORT]",
    help="Mark only what goes to or comes from these ports. Can be repeated.  [default: all traffic]",
)
@click.option("--no-marking", is_flag=True, help="Only pace what applications mark themselves.")
@click.option(
    "--excess",
    type=click.Choice(["wait", "best-effort"]),
    default="wait",
    show_default=True,
    help="What exceeds a path's meter waits for its turn, or is sent unmarked.",
)
@click.option(
    "--follow",
    metavar="URL",
    help="Keep running, and apply the rates that the controller with this --http address has in force.",
)
@click.option("--undo", is_flag=True, help="Remove the marking and pacing instead.")
@paths_option
@scale_option
@click.option("--apply", is_flag=True, help="Make the changes that are needed, on this machine. Needs root.")
@export_option
def command(
    source: str,
    options: ImportOptions,
    name: str,
    device: str | None,
    ports: tuple[Ports, ...],
    no_marking: bool,
    excess: str,
    follow: str | None,
    undo: bool,
    paths: int | None,
    scale: float | None,
    apply: bool,
    export: str | None,
) -> None:
    """Mark and pace the traffic of the Linux host NAME, so that its applications get their guarantee.

    Prints a shell script for nftables and tc. With --apply, changes only what differs, so it can be run again
    at any time. Run it on both ends of a connection: replies need the guarantee too.

    NETWORK can also be a file from --export, or the controller's --http address, as http://HOST:PORT.
    """
    if ports and no_marking:
        raise InputError("--port chooses what to mark, and so cannot go with --no-marking")
    if follow is not None and undo:
        raise InputError("--follow cannot go with --undo")
    if export is not None and (apply or undo or follow is not None):
        raise InputError("--export changes nothing: leave out --apply, --undo and --follow")
    if undo and device is not None:  # This needs no plan, and so no controller to fetch it from.
        setup.check_device_name(device)
        _undo(device, apply)
        return
    host = read_part(source, HostPart, name, adjusted=(paths, scale) != (None, None))
    if host is None:
        network = load_with_options(source).adjusted(paths, scale)
        name = find_sender(network, name)
        plan = make_plan(network, pairs=()) if undo else plan_with_progress(network, src=name)
        host = HostPart.of(plan, name)
    if not (undo or host.in_domain or host.sender.classes):
        note(f"warning: no path from {host.name} has a meter, so all that it sends is best effort")
    if export is not None:
        export_part(host, export)
        return
    if host.in_domain and follow is None and not undo:
        note("warning: without --follow, all that goes to other domains is best effort")
    if undo:
        for each in _devices_to_undo(host) if apply else [_device(host, None, must_exist=False)]:
            _undo(each, apply)
        return
    chosen = _device(host, device, must_exist=apply or follow is not None)

    def set_up(sender: Sender) -> tuple[Pacer, Marking]:
        marking = Marking(ports if ports or no_marking else None, sender.named)
        return sender.pacer(chosen, demote_excess=excess == "best-effort"), marking

    if follow is not None:
        _follow(follow, host, chosen, lambda sender: setup.apply_pacer(*set_up(sender)))
    pacer, marking = set_up(host.sender)
    if not apply:
        echo(setup.setup_script(pacer, marking), nl=False)
        return
    _tell(chosen, setup.apply_pacer(pacer, marking))
    if link_bps := setup.other_link_rate(pacer):
        note(
            f"warning: {chosen} is shaped to {format_rate(link_bps)}, but the network gives {host.name} "
            f"{format_rate(pacer.capacity_bps)}. In a lab, which may be scaled, give $GMANET_NETWORK "
            f"as NETWORK"
        )


def _device(host: HostPart, given: str | None, must_exist: bool) -> str:
    device = given if given is not None else setup.device_with(host.addresses)
    if device is None:
        lack = f"no device of this machine has {host.name}'s address {host.addresses[0]}"
        if must_exist:
            raise InputError(f"{lack}: run this on that host, or name the device with --device")
        note(f"warning: {lack}, so the script is for eth0. Name another with --device")
        return "eth0"
    setup.check_device_name(device)
    return device


def _undo(device: str, apply: bool) -> None:
    if apply:
        _tell(device, setup.remove_pacer(device))
    else:
        echo(setup.removal_script(device), nl=False)


def _devices_to_undo(host: HostPart) -> list[str]:
    vanished = setup.vanished_devices()
    try:
        return [*vanished, _device(host, None, must_exist=True)]
    except InputError:
        if not vanished:
            raise
        return vanished


def _tell(device: str, changes: list[str]) -> None:
    echo("\n".join(changes) or f"{device}: nothing to change")


def _follow(url: str, host: HostPart, device: str, apply: Callable[[Sender], list[str]]) -> NoReturn:
    from ...controller.web.client import follow_pacing

    fetch_pacing = follow_pacing(url)

    def ask(known: str) -> dict[str, Any]:
        with beside_the_controller():
            return fetch_pacing(host.name, known)

    # What an earlier run left may be a failover's rates, which are better than the file's.
    start = None if setup.has_pacer(device) else host.sender
    if start:
        _tell(device, apply(start))
    follower = Follower(ask, apply, echo, start)
    while True:
        follower.step()
        time.sleep(ASK_EVERY_S)
