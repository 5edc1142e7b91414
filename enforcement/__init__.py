"""From a plan to the flows and meters of each switch, and the safe way there. Plain data, no I/O."""

from .pipeline import BEST_EFFORT_QUEUE, GUARANTEED_QUEUE, Layout, Table
from .rollout import Rollout
from .rules import Change, Flow, Group, Meter, SwitchState
from .target import Compiler, Target

__all__ = [
    "BEST_EFFORT_QUEUE",
    "GUARANTEED_QUEUE",
    "Change",
    "Compiler",
    "Flow",
    "Group",
    "Layout",
    "Meter",
    "Rollout",
    "SwitchState",
    "Table",
    "Target",
]
