"""`FILE.py:NAME,ARGS` as `mn --custom FILE.py --topo NAME,ARGS` takes it, and `mn:NAME,ARGS`."""

import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import Any

from mininet import topo as plain
from mininet import topolib
from mininet.util import splitArgs

from ....allocation import Network
from ....allocation.errors import InputError, quoted, unknown
from ....allocation.limits import MAX_HOSTS, MAX_SWITCHES
from ...parsing.source import Source
from .topo import network_of_topo

_BUILT_IN = {
    "minimal": plain.MinimalTopo,
    "single": plain.SingleSwitchTopo,
    "reversed": plain.SingleSwitchReversedTopo,
    "linear": plain.LinearTopo,
    "tree": topolib.TreeTopo,
    "torus": topolib.TorusTopo,
}


class _Bounded(plain.Topo):  # type: ignore[misc]
    """Stops `tree,depth=30` before it fills the memory."""

    def addNode(self, name: str, **options: Any) -> Any:
        if len(self.g) >= MAX_SWITCHES + MAX_HOSTS:
            raise InputError(f"more than the limit of {MAX_SWITCHES:,} switches and {MAX_HOSTS:,} hosts")
        return super().addNode(name, **options)


def read_built_in(source: Source, call: str) -> Network:
    """One of Mininet's own topologies, such as `tree,depth=2,fanout=3`."""
    return _build(source, {name: type(name, (_Bounded, kind), {}) for name, kind in _BUILT_IN.items()}, call)


def read_script(source: Source, call: str) -> Network:
    """Run the file, and build the entry of its `topos`, or else the `Topo` class, that `call` names."""
    names: dict[str, Any] = {"__file__": source.name}
    with _users_code(source, "the script"):
        exec(compile(source.text, source.name, "exec", dont_inherit=True), names)
    topos = names.get("topos", {})
    if not isinstance(topos, Mapping):
        source.fail(0, "'topos' must be a dict from names to what builds a Topo")
    classes = {
        name: value
        for name, value in names.items()
        if isinstance(value, type) and issubclass(value, plain.Topo) and value is not plain.Topo
    }
    if not topos and not classes:
        source.fail(0, "the script has no 'topos' and no Topo class: add topos = {'name': MyTopo}")
    return _build(source, {**classes, **topos}, call)


def _build(source: Source, topos: Mapping[str, Any], call: str) -> Network:
    name, args, keywords = splitArgs(call)
    if name not in topos:
        source.fail(0, unknown("topology", name, topos))
    with _users_code(source, f"building {quoted(call)}"):
        topo = topos[name](*args, **keywords)
    if not isinstance(topo, plain.Topo):
        source.fail(0, f"{quoted(name)} gave a {type(topo).__name__}, not a Mininet Topo")
    if not hasattr(topo, "g"):
        source.fail(0, f"{quoted(name)} never calls Topo.__init__")
    if strays := [node for node in topo.g.nodes() if not isinstance(node, str)]:
        source.fail(0, f"a node's name must be text, not {strays[0]!r}")
    return network_of_topo(source, topo)


@contextmanager
def _users_code(source: Source, what: str) -> Iterator[None]:
    """Turn what the code raises into an error at its line. What it prints must not end up in our output."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == source.name]
        cause = str(error)
        if isinstance(error, SyntaxError) and error.filename == source.name:
            lines, cause = [error.lineno], error.msg
        cause = cause if cause.isprintable() else repr(cause)
        source.fail((lines[-1] or 0) if lines else 0, f"{what} raised {type(error).__name__}: {cause[:300]}")
