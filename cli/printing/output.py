"""How commands print: results to standard output, everything else to standard error."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")


def print_json(result: dict[str, Any]) -> None:
    """Print the one JSON object of a `--json` run."""
    click.echo(json.dumps(result, allow_nan=False))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> None:
    """Print a table. `align` has an l or an r for each column. Cells stay text: `010` is not a number."""
    from tabulate import tabulate

    cells = [[str(cell) for cell in row] for row in rows]
    sides = ["right" if side == "r" else "left" for side in align] if cells else None
    click.echo(tabulate(cells, headers, disable_numparse=True, colalign=sides))


def note(message: str) -> None:
    """Tell the user about progress, or warn them."""
    click.echo(message, err=True)
