"""`gmanet discover`"""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from ...allocation import InputError
from ...allocation.model.names import device_fault
from ...topologies import dump_network, read_network
from ...topologies.saving import save_text
from ..planning import network_output
from ..printing.output import echo, note

if TYPE_CHECKING:
    from ...devices.discovery.draft import Draft
    from ...devices.discovery.survey import Survey

_SECTIONS = ("switches", "hosts", "links")


@click.command("discover")
@click.option(
    "--on",
    "machines",
    multiple=True,
    metavar="COMMAND",
    help="The command that starts gmanet as root on a machine, such as 'ssh alpha sudo gmanet'. "
    "Repeat it for each machine.  [default: this machine]",
)
@click.option(
    "--bridge",
    "bridges",
    multiple=True,
    metavar="NAME",
    help="Only this bridge. Can be repeated.  [default: all]",
)
@click.option(
    "--listen",
    "duration_s",
    type=click.IntRange(1, 3600),
    default=5,
    show_default=True,
    metavar="SECONDS",
    help="How long to listen. A host is seen only if it sends in that time.",
)
@click.option("--diff", "source", metavar="NETWORK", help="Show what differs from this network instead.")
@click.option("-o", "--output", metavar="FILE", help="Write to FILE instead of standard output.")
@click.option("--serve", is_flag=True, hidden=True)
def command(
    machines: tuple[str, ...],
    bridges: tuple[str, ...],
    duration_s: int,
    source: str | None,
    output: str | None,
    serve: bool,
) -> None:
    """Write the network file of Open vSwitch bridges that are running. Needs root.

    Finds their datapath ids, ports, speeds and cables, and the hosts that send meanwhile. Comments say what
    is guessed. It changes nothing, and sends only LLDP probes. --diff exits with 1 on a difference.
    """
    from ...devices.discovery import machines as remote
    from ...devices.discovery.differences import differences
    from ...devices.discovery.draft import draft_network
    from ...devices.discovery.listening import listen

    if serve:
        remote.serve(_inventory(bridges), duration_s)
        return
    if source is not None and output is not None:
        raise click.UsageError("--diff writes no network: leave out --output")
    output = network_output(output)
    loaded = None if source is None else read_network(source)
    for warning in loaded.warnings if loaded else ():
        note(f"warning: {warning}")
    if machines:
        options = [f"--listen={duration_s}", *(f"--bridge={name}" for name in _checked(bridges))]
        surveys = remote.survey_machines(machines, options)
    else:
        surveys = [listen(_inventory(bridges), duration_s, lambda: note(f"listening for {duration_s} s"))]
    if missing := set(bridges) - {bridge.name for survey in surveys for bridge in survey.bridges}:
        raise InputError(f"--bridge: there is no bridge {min(missing)!r}")
    draft = draft_network(surveys)
    if loaded:
        found = list(differences(loaded.network, draft))
        echo("\n".join(found) or f"the bridges are as {source} says")
        click.get_current_context().exit(bool(found))
    text = "".join(f"{line}\n" for line in _with_comments(draft))
    if output is None:
        echo(text.encode(), nl=False)
    else:
        save_text(output, text)
    counts = ", ".join(f"{section}: {len(getattr(draft.network, section))}" for section in _SECTIONS)
    note(f"{counts}. Check the capacities, and the comments: {sum(map(len, draft.remarks.values()))}")


def _inventory(bridges: tuple[str, ...]) -> "Survey":
    from ...devices.bridge_setup import check_machine
    from ...devices.discovery.inventory import take_inventory

    check_machine()
    return take_inventory(bridges)


def _checked(bridges: tuple[str, ...]) -> tuple[str, ...]:
    """A command such as ssh hands its words to a shell."""
    for fault in filter(None, map(device_fault, bridges)):
        raise InputError(f"--bridge: {fault}")
    return bridges


def _with_comments(draft: "Draft") -> Iterator[str]:
    """The network file has a line for each record, as none has a policy."""
    from ...devices.discovery.draft import LINE_PERCENT

    yield f"# From `gmanet discover`. A capacity is {LINE_PERCENT}% of the line's speed, or a shaper's rate."
    section, position = "", 0
    for line in dump_network(draft.network).splitlines():
        if line.startswith(" "):
            for remark in draft.remarks.get((section, position), ()):
                printable = "".join(filter(str.isprintable, remark))
                yield from (f"  # {piece}" for piece in textwrap.wrap(printable, 106))
            position += 1
        else:
            section, position = line.partition(":")[0], 0
        yield line
