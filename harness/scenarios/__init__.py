"""The scenarios of `verify`, one file each, and their registry."""

from ...allocation import InputError
from ...allocation.errors import unknown
from . import control, failover, flood, full, reload, restart, rogue
from .scenario import Scenario

# Each with its turn in a run. Rogues leave their meters' buckets empty, and failover leaves a link down.
_BY_DEFAULT = ((full, 1), (rogue, 5), (flood, 2), (control, 6))
_WHEN_NAMED = ((reload, 3), (restart, 4), (failover, 7))

DEFAULT_SCENARIOS: tuple[str, ...] = tuple(module.SCENARIO.name for module, _ in _BY_DEFAULT)
SCENARIOS: tuple[str, ...] = (*DEFAULT_SCENARIOS, *(module.SCENARIO.name for module, _ in _WHEN_NAMED))
"""Every name, in the order in which results are listed."""

IN_RUNNING_ORDER: tuple[Scenario, ...] = tuple(
    module.SCENARIO for module, _ in sorted((*_BY_DEFAULT, *_WHEN_NAMED), key=lambda entry: entry[1])
)


def find_scenario(name: str) -> Scenario:
    """The scenario of this name. Raises `InputError` with the nearest name if there is none."""
    for scenario in IN_RUNNING_ORDER:
        if scenario.name == name:
            return scenario
    raise InputError(unknown("scenario", name, SCENARIOS))
