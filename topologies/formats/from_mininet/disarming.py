"""Makes Mininet keep its books and do nothing else. It cannot be undone: for the recorder's process only.

Mininet's own classes still number ports and hand out addresses, so what we read is what it would build. Only
the layer below them is replaced: shells, interfaces, control groups and the programs that it calls.
"""

import importlib
import os
from collections.abc import Callable
from typing import Any

# What is replaced by a function that returns a constant. Later modules import names from earlier ones.
_CONSTANT: dict[str, dict[str, object]] = {
    "util": {"errRun": ("", "", 0), "errFail": ("", "", 0), "quietRun": "", "numCores": os.cpu_count()}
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


def disarm(made: Callable[[Any], None], starting: Callable[[], None]) -> None:
    """Call `made` for a new `Mininet`, and `starting` instead of a start."""
    from mininet import util

    runners = {name: getattr(util, name) for name in ("errRun", "errFail", "quietRun")}
    for module, constants in _CONSTANT.items():
        for path, value in constants.items():
            _replace(module, path, lambda *_, value=value, **__: value)
    from mininet import link, log, net, node, nodelib

    # Mininet's modules keep the constants. A script's own calls of these are commands like any other.
    vars(util).update(runners)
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
