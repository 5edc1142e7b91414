"""The scenarios of `verify`, one file each, and their registry."""

from ...allocation import InputError
from ...allocation.errors import unknown
from . import burst, control, express, flood, full, liar, reload, restart, rogue, stale, takeover
from .failures import failover, orphan, silent
from .scenario import Scenario

# Each with its turn in a run. `control` takes the meters out, and `failover` leaves a link down.
_BY_DEFAULT = ((full, 1), (rogue, 6), (flood, 2), (control, 7), (burst, 3))
_WHEN_NAMED = (
    (reload, 4),
    (restart, 5),
    (takeover, 5),
    (failover, 10),
    (silent, 8),
    (orphan, 9),
    (liar, 6),
    (stale, 4),
    (express, 3),
)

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
