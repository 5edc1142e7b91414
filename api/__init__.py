"""Guaranteed bandwidth for every path in an OpenFlow network, with no reservations.

The everyday names are here. Each is imported when it is first used, so `import gmanet` costs nothing.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from .moved import OldPaths

if TYPE_CHECKING:
    from .allocation import (
        Contract,
        Explicit,
        GmanetError,
        Hop,
        Host,
        InputError,
        Interface,
        Link,
        LinkLoad,
        MachineError,
        Network,
        NetworkError,
        PathOptions,
        PinnedRoute,
        Plan,
        PlannedPath,
        Proportional,
        Service,
        Switch,
        build_network,
        from_networkx,
        gma,
        make_plan,
    )
    from .allocation.diff import diff_plans
    from .allocation.explain import explain
    from .allocation.failover import reroute
    from .allocation.fit import fit
    from .experiments import run_experiment
    from .harness import Lab, LabOptions, ScenarioResult, Stream, Verification, open_lab, run_scenario, verify
    from .study import cover
    from .topologies import ImportOptions, ReadError, dump_network, load_network
    from .version import __version__

__all__ = [
    "Contract",
    "Explicit",
    "GmanetError",
    "Hop",
    "Host",
    "ImportOptions",
    "InputError",
    "Interface",
    "Lab",
    "LabOptions",
    "Link",
    "LinkLoad",
    "MachineError",
    "Network",
    "NetworkError",
    "PathOptions",
    "PinnedRoute",
    "Plan",
    "PlannedPath",
    "Proportional",
    "ReadError",
    "ScenarioResult",
    "Service",
    "Stream",
    "Switch",
    "Verification",
    "__version__",
    "build_network",
    "cover",
    "diff_plans",
    "dump_network",
    "explain",
    "fit",
    "from_networkx",
    "gma",
    "load_network",
    "make_plan",
    "open_lab",
    "reroute",
    "run_experiment",
    "run_scenario",
    "verify",
]

# Each name is in the `__all__` of one of these. The quickest to import come first.
_HOMES = ("allocation", "topologies", "harness", "study")
_ELSEWHERE = {
    "__version__": "version",
    "diff_plans": "allocation.diff",
    "explain": "allocation.explain",
    "run_experiment": "experiments",
    "fit": "allocation.fit",
    "reroute": "allocation.failover",
}

sys.meta_path.insert(0, OldPaths())


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})


if not TYPE_CHECKING:  # Or type checkers would accept any misspelled name.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name in _ELSEWHERE:
            return getattr(import_module(f".{_ELSEWHERE[name]}", __name__), name)
        homes = (import_module(f".{home}", __name__) for home in _HOMES)
        return next(getattr(home, name) for home in homes if name in home.__all__)
