"""`gmanet bridge`"""

import time
from fractions import Fraction
from typing import Literal, NoReturn

import click

from ...allocation.advice import meter_remarks, proof_remarks
from ...devices.address import DEFAULT_LISTEN
from ...devices.bridge import Bridge, SwitchPart, plan_bridge
from ...topologies import ImportOptions
from ..options import bfd_interval_option, load_with_options, paths_option, scale_option, source_argument
from ..parts import export_option, export_part, read_part
from ..planning import plan_with_progress
from ..printing.output import echo, note


def _pairs(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[tuple[str, str]]:
    pairs = [value.rpartition("=")[::2] for value in values]
    for value, pair in zip(values, pairs, strict=True):
        if not all(pair):
            raise click.BadParameter(f"write INTERFACE=DEVICE, as in bern=eth1 or 2=eth1, not {value!r}")
    return pairs


@click.command("bridge")
@source_argument
@click.argument("switch")
@click.option(
    "--port",
    "devices",
    multiple=True,
    callback=_pairs,
    metavar="INTERFACE=DEVICE",
    help="The Linux device of an interface, by name or port number.  "
    "[default: as the network says, or BRIDGE-ethPORT]",
)
@click.option(
    "--bridge",
    "name",
    metavar="NAME",
    help="The bridge's name.  [default: the switch's `device`, or its name]",
)
@click.option(
    "--controller",
    "controllers",
    multiple=True,
    default=[DEFAULT_LISTEN],
    show_default=True,
    metavar="[ssl:]ADDRESS:PORT",
    help="Where the controller listens. Repeat it for a standby.",
)
@click.option(
    "--datapath",
    type=click.Choice(["kernel", "user"]),
    default="kernel",
    show_default=True,
    help="Which of Open vSwitch's datapaths forwards.",
)
@bfd_interval_option("100ms; with --datapath user, 1s")
@paths_option
@scale_option
@click.option("--apply", is_flag=True, help="Make the changes that are needed, on this machine. Needs root.")
@click.option("--dry-run", is_flag=True, help="Only show what --apply would change. Needs root.")
@click.option(
    "--check", is_flag=True, help="Only check this machine's queues, and tell the controller. Needs root."
)
@click.option(
    "--follow",
    metavar="URL",
    help="Keep running, and pace each border to the offers that the controller with this --http address has. "
    "Needs root.",
)
@export_option
def command(
    source: str,
    options: ImportOptions,
    switch: str,
    devices: list[tuple[str, str]],
    name: str | None,
    controllers: tuple[str, ...],
    datapath: Literal["kernel", "user"],
    bfd_interval_s: Fraction | None,
    paths: int | None,
    scale: float | None,
    apply: bool,
    dry_run: bool,
    check: bool,
    follow: str | None,
    export: str | None,
) -> None:
    """Set up an Open vSwitch bridge as SWITCH of NETWORK.

    Prints a shell script that sets the datapath id, port numbers, fail mode, controller, BFD, and each port's
    MTU and two queues. With --apply, changes only what differs, so it can be run again at any time. --apply
    and --check exit with 1 if a port is left without the plan's queues.

    NETWORK can also be a file from --export, or the controller's --http address, as http://HOST:PORT.
    """
    from ...devices.bridge_setup import (
        apply_bridge,
        bridge_script,
        bridge_warnings,
        check_bridge,
        controller_target,
        preview_bridge,
    )
    from ...devices.ports import crowded_ports, merging_ports, oversized_ports
    from ...devices.request_limit import check_limit

    if apply and check:
        raise click.UsageError("--apply checks too: leave out --check")
    if follow is not None and (apply or check):
        raise click.UsageError("--follow is a run of its own, after --apply: leave out --apply and --check")
    if dry_run and (check or follow is not None or export is not None):
        raise click.UsageError(
            "--dry-run shows what --apply would do: leave out --check, --follow and --export"
        )
    if export is not None and (apply or check or follow is not None):
        raise click.UsageError("--export changes nothing: leave out --apply, --check and --follow")
    target, *standbys = map(controller_target, controllers)
    part = read_part(source, SwitchPart, switch, adjusted=(paths, scale) != (None, None))
    if part is None:
        plan = plan_with_progress(load_with_options(source).adjusted(paths, scale))
        part = SwitchPart.of(plan, switch)
        for warning in (*meter_remarks(plan), *proof_remarks(plan)):
            _warn(warning)
    if export is not None:
        export_part(part, export)
        return
    bridge = plan_bridge(
        part,
        switch,
        target,
        devices=devices,
        name=name,
        datapath=datapath,
        bfd_interval_s=bfd_interval_s,
        standbys=standbys,
    )
    if follow is not None:
        _pace_borders(bridge, follow)
    if not check and any(port.link.border for port in bridge.ports):
        note("This switch has a border: keep `gmanet bridge` running with --follow, to pace what leaves.")
    for warning in bridge_warnings(bridge):
        _warn(warning)
    if dry_run:
        echo("\n".join(preview_bridge(bridge, _warn)) or f"{bridge.name}: nothing to change")
        return
    if not (apply or check):
        echo(bridge_script(bridge), nl=False)
        return
    changes = apply_bridge(bridge, _warn) if apply else []
    released, inspection = check_bridge(bridge)
    well = "nothing to change" if apply else "the queues are as planned"
    echo("\n".join([*changes, *released, *inspection.faults]) or f"{bridge.name}: {well}")
    if check:
        check_limit(bridge, _warn)
    if inspection.faults:
        click.get_current_context().exit(1)
    for warning in (*oversized_ports(bridge), *crowded_ports(bridge), *merging_ports(bridge)):
        _warn(warning)
    if bridge.bfd and inspection.turned_off:
        note(f"BFD was turned off on {', '.join(inspection.turned_off)}. Only --apply turns it on again.")
    if bridge.bfd and (
        waiting := [name for name in inspection.unwatched if name not in inspection.turned_off]
    ):
        note(
            f"BFD is not in force on {', '.join(waiting)}. Once both ends have had --apply, the "
            "next --check or --apply here puts it in force."
        )


def _warn(warning: str) -> None:
    note(f"warning: {warning}")


def _pace_borders(bridge: Bridge, url: str) -> NoReturn:
    from ...controller.web.client import follow_pacing
    from ...devices.borders import border_followers
    from ...devices.host.following import ASK_EVERY_S

    followers = border_followers(bridge, follow_pacing(url), echo)
    while True:
        for follower in followers:
            follower.step()
        time.sleep(ASK_EVERY_S)
