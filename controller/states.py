"""The controller's phases. Those of a rollout are in `enforcement.rollout.states`.

                 start, a change of role, or a pause after FAILED
                                      |
                                   READING ----------------------.
                                      |  all are read,           |  as a standby
                                  SURVEYING  or time is up       |
                                      |                          |
                    WAKING <-----> LEADING                  STANDING_BY

Each arrival at READING begins a *term*. All that was known of the switches' rules is then thrown away, and so
are the answers to earlier requests. An exception leads to FAILED from anywhere.
"""

from enum import Enum, auto


class Phase(Enum):
    """What the controller is doing."""

    READING = auto()
    """It waits for the switches to connect and be read. A link may be down, or the file new."""
    SURVEYING = auto()
    """Routes are about to move, so it first probes the links."""
    LEADING = auto()
    """It changes the switches. No other phase does."""
    WAKING = auto()
    """It was frozen, and waits to hear whether it still leads."""
    STANDING_BY = auto()
    """Another controller leads. This one only reads, and compares what it finds with its own file."""
    FAILED = auto()
    """A step has raised an exception, and may have left anything half done."""

    @property
    def is_starting(self) -> bool:
        """Whether it is too early to judge the switches."""
        return self in (Phase.FAILED, Phase.READING, Phase.SURVEYING)
