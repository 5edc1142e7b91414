"""The options that `verify` and `lab` share."""

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Literal

import click

from ..harness.options import LabOptions, parse_scale
from .options import Command, bfd_interval_option, domains_option


def lab_scale_option(default: str) -> Callable[[Command], Command]:
    """Add --scale. The command gets a `Scale`, which is None for its `default`."""
    return click.option(
        "--scale",
        type=parse_scale,
        metavar="X|max",
        help="Multiply every capacity and policy entry by X. max finds the largest that this machine "
        f"carries, by trial.  [default: {default}]",
    )


def lab_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the lab's options. The command gets `scale` and `lab`, a `LabOptions`."""

    @lab_scale_option("what this machine carries with ease")
    @click.option("--no-meters", is_flag=True, help="Leave the meters out, to see what they prevent.")
    @click.option(
        "--datapath",
        type=click.Choice(["user", "kernel"]),
        default="user",
        show_default=True,
        help="Which of Open vSwitch's datapaths forwards.",
    )
    @bfd_interval_option("slow enough to sit out a stalled emulator")
    @domains_option("one controller for all")
    @click.option("--framework", type=click.Choice(["os-ken", "ryu"]), help="What the controller runs on.")
    @click.option("--app", "apps", multiple=True, metavar="MODULE", help="Load your own application too.")
    @functools.wraps(command)
    def with_options(
        no_meters: bool,
        datapath: Literal["user", "kernel"],
        bfd_interval_s: Fraction | None,
        domains: int | Literal["each"] | None,
        framework: str | None,
        apps: tuple[str, ...],
        **others: Any,
    ) -> Any:
        args = [f"--framework={framework}"] if framework else []
        args += (f"--app={app}" for app in apps)
        interval_s = None if bfd_interval_s is None else float(bfd_interval_s)
        return command(lab=LabOptions(datapath, not no_meters, tuple(args), interval_s, domains), **others)

    return with_options
