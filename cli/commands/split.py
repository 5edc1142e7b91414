"""`gmanet split`."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import click

from ...allocation import InputError, Network
from ...allocation.model.names import distinct_names
from ...domains import split
from ...domains.cutting import left_behind
from ...topologies import dump_network
from ...topologies.saving import make_folder, save_all
from ..options import domains_option, network_argument, scale_option
from ..planning import check_outputs
from ..printing.output import note, print_table


@click.command("split")
@network_argument
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@domains_option("each")
@scale_option
@click.option("--overwrite", is_flag=True, help="Replace files in DIR that say something else.")
def command(
    network: Network,
    folder: Path,
    domains: int | Literal["each"] | None,
    scale: float | None,
    overwrite: bool,
) -> None:
    """Write one file into DIR for each domain of NETWORK. None names anything inside another domain.

    The BGP speakers are on loopback, so the files run side by side on one machine. For real ones, change
    `listen` and `peer`.
    """
    parts = split(network.adjusted(None, scale), domains).domains
    files = [str(folder / f"{stem}.yaml") for stem in _stems(parts)]
    texts = list(map(dump_network, parts.values()))
    make_folder(folder)
    check_outputs(files)
    edited = [file for file, text in zip(files, texts, strict=True) if _differs(Path(file), text)]
    if edited and not overwrite:
        raise InputError(
            f"{edited[0]} exists and may have your own changes: give --overwrite, or another DIR"
        )
    for remark in left_behind(network):
        note(f"warning: {remark}")
    save_all({file: [text.encode()] for file, text in zip(files, texts, strict=True)})
    print_table(
        ("domain", "AS", "switches", "neighbours", "file"),
        (
            (name, str(domain.asn), len(domain.network.switches), len(domain.neighbours), file)
            for (name, domain), file in zip(parts.items(), files, strict=True)
        ),
        "lrrrl",
    )


def _differs(file: Path, text: str) -> bool:
    return file.is_file() and not (os.access(file, os.R_OK) and file.read_bytes() == text.encode())


def _stems(names: Iterable[str]) -> list[str]:
    """Names that any file system takes, and tells apart."""
    return list(
        distinct_names(
            [re.sub(r"\W+", "-", name)[:60].strip("-").casefold() or "domain" for name in names], set()
        )
    )
