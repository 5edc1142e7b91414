"""The choices that the lab and `verify` offer."""

from dataclasses import dataclass
from typing import Literal

from ..allocation.errors import InputError, listed, unknown
from ..devices.checks.bfd import Bfd

DEFAULT_DURATION_S = 4.0


@dataclass(frozen=True, slots=True)
class LabOptions:
    """Which Open vSwitch datapath forwards, whether paths are metered, and more flags for the controller.

    A link is dead after three times `bfd_interval_s` without a BFD frame, and 0 is no BFD. The default takes
    ten seconds or more, so that a stalled emulator is not taken for a failure.

    `domains` runs the network as independent ones, with a controller each: "each" switch, or so many. Left
    out, it is as the switches' own `domain` says.

    The switches in `apart` each get an Open vSwitch of their own. The others share one.
    """

    datapath: Literal["user", "kernel"] = "user"
    meters: bool = True
    controller_args: tuple[str, ...] = ()
    bfd_interval_s: float | None = None
    domains: int | Literal["each"] | None = None
    apart: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.datapath not in ("user", "kernel"):
            raise InputError(unknown("datapath", self.datapath, ("user", "kernel")))
        if self.meters not in (True, False):
            raise InputError(f"meters must be True or False, not {self.meters!r}")
        if self.domains not in (None, "each") and (type(self.domains) is not int or self.domains < 1):
            raise InputError(f"domains must be 'each' or a number from 1 up, not {self.domains!r}")
        if self.bfd_interval_s is not None:
            Bfd.every(self.bfd_interval_s)
        object.__setattr__(self, "controller_args", listed("controller_args", self.controller_args))
        object.__setattr__(self, "apart", tuple(dict.fromkeys(listed("apart", self.apart, str))))
