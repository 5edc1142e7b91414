"""The entry point: finds a command's module, and turns errors into messages and exit codes."""

import importlib
import logging
import sys

import click

from ..controller.hangup import hangup_held_back
from ..version import __version__
from .stopping import INTERRUPTED, cleaning_up_on_signals

# Each is a module of `commands`, imported only when asked for.
COMMANDS = (
    "check",
    "plan",
    "explain",
    "export",
    "fit",
    "compare",
    "split",
    "verify",
    "experiment",
    "lab",
    "controller",
    "status",
    "discover",
    "bridge",
    "host",
    "cover",
    "study",
)
_LIGHT = (
    "this needs the Python package {}, which is not installed. A light install only runs `discover`, "
    "and `bridge` and `host` from their part of a plan. For the rest, run "
    "`pip install -c constraints.txt .` in the checkout"
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f".commands.{cmd_name}", __package__).command
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args[:1] == ["controller"]:  # Before anything slow is imported.
            ctx.with_resource(hangup_held_back())
        return super().parse_args(ctx, args)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            from ..allocation.errors import unknown

            ctx.fail(unknown("command", args[0], COMMANDS))
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> None:
        from ..allocation import InputError, MachineError

        try:
            with cleaning_up_on_signals():
                super().invoke(ctx)
        except (InputError, MachineError) as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 3)
        except ModuleNotFoundError as error:
            click.echo(f"error: {_LIGHT.format(error.name)}", err=True)
            ctx.exit(3)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Guaranteed bandwidth for every path in an OpenFlow network, with no reservations.

    Exit codes: 0 done or passed; 1 a check failed; 2 bad input; 3 inconclusive, or the machine
    lacks something.
    """
    logging.basicConfig(stream=sys.stderr, format="%(message)s")
