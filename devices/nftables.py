"""gmanet's own tables in nftables, each named after its *subject*, such as a device.

A table has a comment with a digest of its rules. It is replaced as a whole, in one transaction, when that or
its size is wrong.
"""

import hashlib
import re
from typing import NamedTuple

from ..allocation import InputError
from .programs import run

FAMILIES = ("inet", "netdev")
_COMMENT = "made by gmanet"


class Table(NamedTuple):
    """An nftables table: its family, and the lines of each chain or set after the line that opens it."""

    family: str
    parts: dict[str, list[str]]


def identity(table: Table) -> tuple[str, int]:
    """The table's digest, and the number of its handles: one for itself, each chain or set, and each rule."""
    rules = sum(not line.endswith(";") for lines in table.parts.values() for line in lines)
    return hashlib.sha256(repr(table).encode()).hexdigest()[:16], 1 + len(table.parts) + rules


def read_tables(subject: str) -> dict[str, tuple[str, int]]:
    """The identity of each of the subject's tables that is there, by family."""
    listed, found = run("nft", "list", "tables").splitlines(), {}
    for family in FAMILIES:
        if (name := table_name(family, subject)) in listed:
            shown = run("nft", "--handle", "--terse", "list", *name.split())
            if not (digest := re.search(f'comment "{_COMMENT}: (\\w+)"', shown)):
                raise InputError(f"nftables has a {name} that gmanet did not make, so nothing was changed")
            found[family] = "" if "flags dormant" in shown else digest[1], shown.count("# handle ")
    return found


def table_name(family: str, subject: str) -> str:
    """As nft lists it."""
    return f"table {family} gmanet_{subject}"


def deletion(family: str, subject: str) -> str:
    """Input for nft. Adding the table first makes it no error if there was none."""
    return f"add {table_name(family, subject)}\ndelete {table_name(family, subject)}"


def replacement(subject: str, table: Table) -> str:
    """Input for nft that puts the table in place of any older one."""
    lines = [deletion(table.family, subject), f"{table_name(table.family, subject)} {{"]
    lines.append(f'    comment "{_COMMENT}: {identity(table)[0]}"')
    for opening, body in table.parts.items():
        lines += [f"    {opening} {{", *(f"        {line}" for line in body), "    }"]
    return "\n".join([*lines, "}\n"])
