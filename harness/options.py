"""The choices that the lab and `verify` offer."""

from dataclasses import dataclass
from typing import Literal

DEFAULT_DURATION_S = 4.0


@dataclass(frozen=True, slots=True)
class LabOptions:
    """Which Open vSwitch datapath forwards, whether paths are metered, and more flags for the controller."""

    datapath: Literal["user", "kernel"] = "user"
    meters: bool = True
    controller_args: tuple[str, ...] = ()
