"""How commands print: results to standard output, everything else to standard error."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

import click

from ...allocation import InputError
from ...version import __version__

# tabulate takes about a second for this many rows.
_LONG_TABLE_ROWS = 10_000

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")


def echo(text: str | bytes = "", *, nl: bool = True) -> None:
    """Print a result. A reader that leaves early, as `head` does, changes no exit code."""
    with _writing():
        click.echo(text, nl=nl)


def versioned(result: dict[str, Any]) -> dict[str, Any]:
    """A JSON result with the version that made it: this one, unless it names another."""
    return {"gmanet_version": __version__, **result}


def print_json(result: dict[str, Any]) -> None:
    """Print the one JSON object of a `--json` run."""
    echo(json.dumps(versioned(result), allow_nan=False))


def print_pieces(pieces: Iterable[str], end: str = "") -> None:
    """Print a long text as it is made, for as long as it is read."""
    with _writing():
        for piece in chain(pieces, [end]):
            click.echo(piece, nl=False, color=True)  # Or click would search all of it for colours to remove.


@contextmanager
def _writing() -> Iterator[None]:
    """After a failure all output is dropped, or Python would fail on it again as it exits."""
    try:
        yield
    except OSError as error:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> None:
    """Print a table. `align` has an l or an r for each column. Cells stay text: `010` is not a number."""
    from tabulate import tabulate

    texts = ([str(cell) for cell in row] for row in rows)
    cells = list(islice(texts, _LONG_TABLE_ROWS))
    if len(cells) == _LONG_TABLE_ROWS:
        _print_long_table(headers, chain(cells, texts), align)
        return
    sides = ["right" if side == "r" else "left" for side in align] if cells else None
    echo(tabulate(cells, headers, disable_numparse=True, colalign=sides))


def _print_long_table(headers: Sequence[str], rows: Iterator[list[str]], align: str) -> None:
    """The same layout, in a tenth of the time and memory."""
    widths, blocks = [len(header) + 2 for header in headers], []
    while block := list(islice(rows, _LONG_TABLE_ROWS)):
        columns = zip(*block, strict=True)
        widths = [max(width, *map(len, column)) for width, column in zip(widths, columns, strict=True)]
        blocks.append(json.dumps(block))
    sides = [">" if side == "r" else "<" for side in align]
    line = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True)).format
    for block in chain([[list(headers), ["-" * width for width in widths]]], map(json.loads, blocks)):
        echo("\n".join(line(*row).rstrip() for row in block))


def note(message: str) -> None:
    """Tell the user about progress, or warn them."""
    click.echo(message, err=True)
