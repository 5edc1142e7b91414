"""`gmanet bridge`"""

from typing import Literal

import click

from ...allocation import Network
from ...allocation.advice import failures_left_out, meter_remarks
from ...devices.address import DEFAULT_LISTEN
from ..options import network_argument, paths_option, scale_option
from ..printing.output import note


def _pairs(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[tuple[str, str]]:
    pairs = [value.rpartition("=")[::2] for value in values]
    for value, pair in zip(values, pairs, strict=True):
        if not all(pair):
            raise click.BadParameter(f"write INTERFACE=DEVICE, as in bern=eth1 or 2=eth1, not {value!r}")
    return pairs


@click.command()
@network_argument
@click.argument("switch")
@click.option(
    "--port",
    "devices",
    multiple=True,
    callback=_pairs,
    metavar="INTERFACE=DEVICE",
    help="The Linux device of an interface, by name or port number.  [default: BRIDGE-ethPORT]",
)
@click.option("--bridge", "name", metavar="NAME", help="The bridge's name.  [default: the switch's]")
@click.option(
    "--controller",
    default=DEFAULT_LISTEN,
    show_default=True,
    metavar="[ssl:]ADDRESS:PORT",
    help="Where the controller listens.",
)
@click.option(
    "--datapath",
    type=click.Choice(["kernel", "user"]),
    default="kernel",
    show_default=True,
    help="Which of Open vSwitch's datapaths forwards.",
)
@paths_option
@scale_option
@click.option("--apply", is_flag=True, help="Make the changes that are needed, on this machine. Needs root.")
def command(
    network: Network,
    switch: str,
    devices: list[tuple[str, str]],
    name: str | None,
    controller: str,
    datapath: Literal["kernel", "user"],
    paths: int | None,
    scale: float | None,
    apply: bool,
) -> None:
    """Set up an Open vSwitch bridge as SWITCH of NETWORK.

    Prints a shell script that sets the datapath id, port numbers, fail mode, controller and each port's MTU
    and two queues. With --apply, changes only what differs, so it can be run again at any time.
    """
    from ...devices.bridge import plan_bridge
    from ...devices.bridge_setup import apply_bridge, bridge_script, bridge_warnings, controller_target
    from ...devices.ports import oversized_ports
    from ..planning import plan_with_progress

    target = controller_target(controller)
    plan = plan_with_progress(network.adjusted(paths, scale))
    bridge = plan_bridge(plan, switch, target, devices=devices, name=name, datapath=datapath)
    uncovered = [] if plan.covers_failures else [failures_left_out(plan.network)]
    for warning in (*meter_remarks(plan), *uncovered, *bridge_warnings(bridge)):
        note(f"warning: {warning}")
    if apply:
        click.echo("\n".join(apply_bridge(bridge)) or f"{bridge.name}: nothing to change")
        for warning in oversized_ports(bridge):
            note(f"warning: {warning}")
    else:
        click.echo(bridge_script(bridge), nl=False)
