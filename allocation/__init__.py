"""The network model, the GMA formulas, path selection and the plan. Nothing here does I/O."""

from .errors import GmanetError, InputError, MachineError, NetworkError
from .formulas import Preliminary, Terms, a1, a2, gma
from .model import Contract, Hop, Host, Interface, Link, Network, PathOptions, PinnedRoute, Service, Switch
from .model.building.assembly import build_network
from .model.graphs import from_networkx
from .model.policy import Explicit, Proportional
from .plan import LinkLoad, Plan, PlannedPath, make_plan

__all__ = [
    "Contract",
    "Explicit",
    "GmanetError",
    "Hop",
    "Host",
    "InputError",
    "Interface",
    "Link",
    "LinkLoad",
    "MachineError",
    "Network",
    "NetworkError",
    "PathOptions",
    "PinnedRoute",
    "Plan",
    "PlannedPath",
    "Preliminary",
    "Proportional",
    "Service",
    "Switch",
    "Terms",
    "a1",
    "a2",
    "build_network",
    "from_networkx",
    "gma",
    "make_plan",
]
