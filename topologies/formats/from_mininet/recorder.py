"""Runs a user's script in a process of its own, with Mininet disarmed, and reports what it builds.

The process ends at the moment when the script would start its network, so no `except` or `finally` of the
script's gets to go on. It reads one JSON request and writes one JSON answer: see `scripts.py`. So that it
starts at once, it imports nothing of gmanet outside this folder.
"""

import json
import os
import re
import signal
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from .commands import screen_commands
from .disarming import disarm
from .outline import outline_of_net, outline_of_topo
from .python2 import python2_cure

AS_PROGRAM = "__main__"


class _Recorder:
    def __init__(self, request: Mapping[str, Any]) -> None:
        self._request, self._file, self._name = request, request["file"], request["name"]
        self._answer = os.fdopen(os.dup(1), "w")
        self._script = ModuleType(AS_PROGRAM if self._name == AS_PROGRAM else "gmanet_script")
        self._nets: list[Any] = []
        self._skipped: list[str] = []
        self._may_be_topo = self._name != AS_PROGRAM
        self._lines_run: set[int] = set()
        self._next: Callable[[], NoReturn] = self._report_net if self._name == AS_PROGRAM else self._build

    def run(self) -> NoReturn:
        os.dup2(2, 1)
        screen_commands(lambda: self._may_be_topo and not self._nets, self._skipped.append)
        disarm(self._nets.append, lambda: self._next())
        sys.path[:] = [str(Path(self._file).resolve().parent), *self._request["path"]]
        sys.argv[:] = [self._file, *self._request["argv"]]
        self._script.__file__ = self._file
        sys.modules[self._script.__name__] = self._script
        sys.settrace(self._trace)
        with self._users_code("the script"):
            exec(compile(self._request["text"], self._file, "exec", dont_inherit=True), vars(self._script))
        self._next()

    def _trace(self, frame: Any, *_: object) -> Any:
        if frame.f_code.co_filename != self._file:
            return None
        self._lines_run.add(frame.f_lineno)
        return self._trace

    def _build(self) -> NoReturn:
        """The script has been imported, to its end or up to a start."""
        from mininet.net import Mininet
        from mininet.topo import Topo

        self._next = self._report_net
        names = vars(self._script)
        if not isinstance(topos := names.get("topos", {}), Mapping):
            self._fail("'topos' must be a dict from names to what builds a Topo")
        choices = {
            name: value
            for name, value in names.items()
            if isinstance(value, Topo | Mininet)
            or (isinstance(value, type) and issubclass(value, Topo) and value is not Topo)
            or (callable(value) and getattr(value, "__module__", None) == self._script.__name__)
        } | dict(topos)
        if self._name not in choices:
            is_a_program = bool(self._nets) or "Mininet" in self._request["text"]
            self._report(choices=[*map(str, choices), *[AS_PROGRAM] * is_a_program])
        with self._users_code(f"building {self._request['title']}"):
            built = choices[self._name]
            self._may_be_topo = self._name in topos or (isinstance(built, type) and issubclass(built, Topo))
            if callable(built):
                built = built(*self._request["args"], **self._request["keywords"])
            if isinstance(built, Mininet):
                self._nets.append(built)
            if not isinstance(built, Topo):
                if self._nets:
                    self._report_net()
                self._fail(
                    f"{self._name!r} gave a {type(built).__name__}, not a Mininet Topo, and no Mininet"
                )
            if not hasattr(built, "g"):
                self._fail(f"{self._name!r} never calls Topo.__init__")
            if strays := [node for node in built.g.nodes() if not isinstance(node, str)]:
                self._fail(f"a node's name must be text, not {strays[0]!r}")
            self._report(outline=outline_of_topo(built), is_topo=True)

    def _report_net(self) -> NoReturn:
        if not self._nets:
            self._fail("it makes no Mininet(): name a Topo, or the function that builds the network")
        with self._users_code("building the network"):
            if not (net := self._nets[-1]).built:
                net.build()
            nodes = (*net.switches, *net.hosts)
            unlinked = [i.name for node in nodes for i in node.intfList() if not i.link and i.name != "lo"]
            self._report(outline=outline_of_net(net), is_topo=False, unlinked=unlinked)

    @contextmanager
    def _users_code(self, what: str) -> Iterator[None]:
        """Turn what the code raises into an error at its line."""
        try:
            yield
        except BaseException as error:
            places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
            cause = str(error)
            if isinstance(error, SyntaxError) and error.filename:
                places, cause = [*places, (error.filename, error.lineno)], error.msg
            own = {self._file, *self._neighbours(), getattr(error, "filename", None)}
            file, line = next((place for place in reversed(places) if place[0] in own), (self._file, 0))
            cause = cause if cause.isprintable() else repr(cause)
            message = f"{what} raised {type(error).__name__}: {cause[:300]}"
            if cure := python2_cure(error):
                message = f"this is Python 2, and gmanet runs scripts with Python 3: {cure} ({message})"
            elif isinstance(error, SystemExit | IndexError) and re.search(
                "arg(v|parse)", self._request["text"]
            ):
                message += f". If it needs arguments, add them after commas, as in {self._name},--size=4"
            self._report(error=message, file=file, line=line or 0)

    def _neighbours(self) -> list[str]:
        """The files that the script has imported from its own folder."""
        folder, found = Path(self._file).resolve().parent, []
        for name, module in list(sys.modules.items()):
            file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
            top = folder / name.partition(".")[0]
            if file.suffix == ".py" and (top in file.parents or file == top.with_suffix(".py")):
                found.append(str(file))
        return found

    def _fail(self, message: str) -> NoReturn:
        self._report(error=message, file=self._file, line=0)

    def _report(self, **answer: object) -> NoReturn:
        # The script's functions that are under way, each from its present line to its last.
        ahead = [
            (line, max(last or 0 for *_, last in frame.f_code.co_lines()))
            for frame, line in traceback.walk_stack(sys._getframe())
            if frame.f_code.co_filename == self._file
        ]
        answer |= {"ahead": ahead, "lines_run": sorted(self._lines_run)}
        answer |= {"neighbours": self._neighbours(), "skipped": self._skipped}
        self._answer.write(json.dumps(answer, default=_plain))
        for stream in (self._answer, sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(0)


def _plain(value: Any) -> int | str:
    """For numpy's integers, fractions and addresses."""
    return int(value) if hasattr(value, "__index__") else str(value)


def main() -> None:
    """Answer the request on standard input."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _Recorder(json.load(sys.stdin)).run()
