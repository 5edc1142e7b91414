"""`gmanet controller`."""

from typing import Any

import click

from ...controller.command import controller_options, run
from ...topologies import ImportOptions
from ..options import paths_option, scale_option, source_argument


@click.command("controller")
@source_argument
@paths_option
@scale_option
@controller_options
def command(
    source: str, options: ImportOptions, paths: int | None, scale: float | None, **given: Any
) -> None:
    """Enforce the plan on real or emulated switches.

    SIGHUP reloads NETWORK. The switches keep their rules, and go on forwarding, when the controller ends.
    """
    from ...controller.network_source import NetworkSource

    run(NetworkSource(source, options, paths, scale), given)
