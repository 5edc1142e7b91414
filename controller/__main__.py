"""`python -m gmanet.controller NETWORK` is `gmanet controller` without the options that adjust a network."""

from typing import Any

import click

from ..allocation import GmanetError, InputError
from .command import controller_options, run
from .network_source import NetworkSource


@click.command()
@click.argument("network")
@controller_options
def main(network: str, **given: Any) -> None:
    """Enforce the plan of NETWORK on its switches."""
    try:
        run(NetworkSource(network), given)
    except GmanetError as error:
        click.echo(f"error: {error}", err=True)
        raise SystemExit(2 if isinstance(error, InputError) else 3) from None


main()
