"""Makes Mininet keep its books and do nothing else. It cannot be undone: for the recorder's process only.

Mininet's own classes still number ports and hand out addresses, so what we read is what it would build. Only
the layer below them is replaced: shells, interfaces, control groups and every other program.
"""

import importlib
import os
import subprocess
from collections.abc import Callable
from typing import Any

# What is replaced by a function that returns a constant. Later modules import names from earlier ones.
_CONSTANT: dict[str, dict[str, object]] = {
    "util": {"errRun": ("", "", 0), "numCores": 1}
    | dict.fromkeys(("ensureRoot", "fixLimits", "sysctlTestAndSet", "mountCgroups"))
    | dict.fromkeys(("makeIntfPair", "moveIntf")),
    "moduledeps": dict.fromkeys(("pathCheck", "moduleDeps")),
    "term": {name: [] for name in ("makeTerm", "makeTerms", "runX11", "cleanUpScreens")},
    "clean": dict.fromkeys(("cleanup", "killprocs", "sh", "Cleanup.cleanup"), ""),
    "node": {f"Node.{name}": "" for name in ("cmd", "sendCmd", "waitOutput", "monitor", "sendInt")}
    | {f"Node.{name}": None for name in ("checkSetup", "startShell", "mountPrivateDirs", "terminate")}
    | {f"CPULimitedHost.{name}": None for name in ("checkRtGroupSched", "setCPUFrac", "setCPUs")}
    | {f"{name}.checkListening": None for name in ("Controller", "RemoteController")}
    | {"Controller.isAvailable": True, "Controller.start": None},
    "nodelib": {"NAT.setManualConfig": None},
    "net": {"Mininet.init": None, "Mininet.randMac": None},
}
_STREAM_OPTIONS = ("stdin", "stdout", "stderr", "text", "universal_newlines", "encoding")


def disarm(made: Callable[[Any], None], starting: Callable[[], None], skipped: Callable[[str], None]) -> None:
    """Call `made` for a new `Mininet`, `starting` instead of a start, and `skipped` instead of a program."""
    _skip_programs(skipped)
    for module, constants in _CONSTANT.items():
        for path, value in constants.items():
            _replace(module, path, lambda *_, value=value, **__: value)
    from mininet import link, log, net, node, nodelib

    log.lg.disabled = True
    construct = net.Mininet.__init__

    def construct_net(self: Any, *args: Any, **options: Any) -> None:
        made(self)
        construct(self, *args, **options)

    def shape(self: Any, bw: Any = None, delay: Any = None, **options: Any) -> Any:
        self.params = self.params | options | {"bw": bw, "delay": delay}
        return link.Intf.config(self, **options)

    net.Mininet.__init__ = construct_net
    link.TCIntf.config = shape
    node.Switch.defaultDpid = lambda _, dpid=None: dpid
    node.Node.setDefaultRoute = lambda self, intf=None: self.params.update(defaultRoute=intf)
    kinds: list[Any] = [k for k in (*vars(node).values(), *vars(nodelib).values()) if isinstance(k, type)]
    for kind in (net.Mininet, *(kind for kind in kinds if issubclass(kind, node.Switch))):
        kind.start = kind.stop = lambda *_, **__: starting()
    _replace("cli", "CLI.__init__", lambda *_, **__: starting())


def _replace(module: str, path: str, function: Callable[..., object]) -> None:
    owner = importlib.import_module(f"mininet.{module}")
    kind, _, name = path.rpartition(".")
    setattr(getattr(owner, kind) if kind else owner, name, function)


def _skip_programs(skipped: Callable[[str], None]) -> None:
    """Scripts call `mn -c`, `ovs-vsctl` and controllers. Each becomes `true`, which succeeds in silence."""
    start = subprocess.Popen.__init__

    def skip(command: Any, *_: object) -> int:
        skipped(" ".join(map(str, command)) if isinstance(command, list | tuple) else str(command))
        return 0

    def start_true(self: Any, args: Any, *_: object, **options: Any) -> None:
        skip(args)
        start(self, ["true"], **{name: options[name] for name in _STREAM_OPTIONS if name in options})

    setattr(subprocess.Popen, "__init__", start_true)  # noqa: B010
    for name in dir(os):
        if name.startswith(("system", "exec", "spawn", "posix_spawn")):
            setattr(os, name, skip)
