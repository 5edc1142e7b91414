"""`FILE.py:NAME,ARGS` as `mn --custom FILE.py --topo NAME,ARGS` takes it, and `mn:NAME,ARGS`."""

import ast
import json
import re
import subprocess
import sys
from itertools import takewhile
from pathlib import Path
from typing import Any

from mininet import topo as plain
from mininet import topolib
from mininet.util import splitArgs

from ....allocation import Network
from ....allocation.errors import InputError, quoted, some, unknown
from ....allocation.limits import MAX_HOSTS, MAX_SWITCHES
from ...parsing.source import Source
from .outline import Outline, outline_of_topo
from .recorder import AS_PROGRAM
from .topo import network_of_outline

_BUILT_IN = {
    "minimal": plain.MinimalTopo,
    "single": plain.SingleSwitchTopo,
    "reversed": plain.SingleSwitchReversedTopo,
    "linear": plain.LinearTopo,
    "tree": topolib.TreeTopo,
    "torus": topolib.TorusTopo,
}
_RECORDER = "import sys; sys.path.append(sys.argv[1]); from from_mininet.recorder import main; main()"
_ADDRESS_CALLS = ("setIP", "setMAC")
_BUILDING_CALLS = (
    "addHost",
    "addSwitch",
    "addLink",
    "addNAT",
    "delLink",
    "delLinkBetween",
    "config",
    "attach",
)
_ADDRESS_COMMAND = re.compile(r"\bifconfig\b.*(\d+\.\d+\.|hw ether|netmask)|\bip (-\d )?a(ddr(ess)?)? add\b")


class _Bounded(plain.Topo):  # type: ignore[misc]
    """Stops `tree,depth=30` before it fills the memory."""

    def addNode(self, name: str, **options: Any) -> Any:
        if len(self.g) >= MAX_SWITCHES + MAX_HOSTS:
            raise InputError(f"more than the limit of {MAX_SWITCHES:,} switches and {MAX_HOSTS:,} hosts")
        return super().addNode(name, **options)


def read_built_in(source: Source, call: str) -> Network:
    """One of Mininet's own topologies, such as `tree,depth=2,fanout=3`."""
    name, args, keywords = splitArgs(call)
    if name not in _BUILT_IN:
        source.fail(0, unknown("topology", name, _BUILT_IN))
    try:
        topo = type(name, (_Bounded, _BUILT_IN[name]), {})(*args, **keywords)
    except Exception as error:
        source.fail(0, f"building {quoted(call)} raised {type(error).__name__}: {error}")
    return network_of_outline(source, outline_of_topo(topo))


def read_script(source: Source, call: str) -> Network:
    """Have the recorder run the file, and build what `call` names."""
    words = call.split(",")
    # From the first option on, the words are the script's own arguments.
    own = (
        1 if words[0] == AS_PROGRAM else len(list(takewhile(lambda w: not re.match("-[-a-zA-Z]", w), words)))
    )
    name, args, keywords = splitArgs(",".join(words[:own]))
    answer = _record(source, name=name, args=args, keywords=keywords, argv=words[own:], title=quoted(call))
    for file in answer["neighbours"]:
        source.reading.open(Path(file))
    skipped = answer["skipped"] and f"did not run the script's commands: {some(answer['skipped'])}"
    if "error" in answer:
        message = f"{answer['error']}; {skipped}" if skipped else answer["error"]
        Source(source.reading, answer["file"]).fail(answer["line"], message)
    if "choices" in answer:
        if not answer["choices"]:
            source.fail(0, "the script has no 'topos', no Topo class and no function that builds a Mininet")
        source.fail(0, unknown("topology", name, answer["choices"]))
    if skipped:
        source.warn(skipped)
    if answer.get("unlinked"):
        source.warn(f"left out interfaces that are on no link: {some(answer['unlinked'])}")
    _warn_of_what_was_not_run(source, answer)
    return network_of_outline(source, Outline.from_json(answer["outline"]))


def _record(source: Source, **request: object) -> Any:
    request |= {"file": source.name, "text": source.text, "path": list(map(str, sys.path))}
    argv = [sys.executable, "-B", "-P", "-c", _RECORDER, str(Path(__file__).parent.parent)]
    done = subprocess.run(argv, input=json.dumps(request).encode(), stdout=subprocess.PIPE)
    if done.returncode or not done.stdout:
        source.fail(0, f"the script ended its own process, with the status {done.returncode}")
    return json.loads(done.stdout)


def _warn_of_what_was_not_run(source: Source, answer: Any) -> None:
    """Lines that would make the running Mininet differ from what was recorded."""
    lines, lines_run = set(), set(answer["lines_run"])
    for call in ast.walk(ast.parse(source.text)):
        if not isinstance(call, ast.Call):
            continue
        method, line = getattr(call.func, "attr", ""), call.lineno
        is_ahead = not answer["is_topo"] and any(now < line <= last for now, last in answer["ahead"])
        is_change = method in _ADDRESS_CALLS or (is_ahead and method in _BUILDING_CALLS)
        is_command = "cmd" in method.lower() and _ADDRESS_COMMAND.search(ast.unparse(call))
        if is_command or (is_change and line not in lines_run):
            lines.add(line)
        for option in call.keywords if answer["is_topo"] else ():
            if option.arg == "ipBase" and not ast.unparse(option.value).startswith("'10.0.0.0/"):
                source.warn(
                    "ipBase is not part of a Topo, so hosts without an ip have 10.0.0.n. "
                    f"To read the Mininet that the script makes, write {source.name}:{AS_PROGRAM}",
                    line,
                )
    if lines:
        source.warn(
            f"this line{f' and {len(lines) - 1} more' * (len(lines) > 1)} may change addresses or links "
            "in a way that is not read: give them to addHost and addLink, before the start",
            min(lines),
        )
