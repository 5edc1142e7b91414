"""The choices that the lab and `verify` offer."""

from dataclasses import dataclass
from typing import Literal

from ..allocation.errors import InputError, listed, quoted, unknown
from ..allocation.units import check_positive
from ..devices.checks.bfd import Bfd

DEFAULT_DURATION_S = 4.0
_QUEUES = ("planned", "equal", "plain")

Scale = float | Literal["max"] | None
"""What every capacity is multiplied by. None is one that this machine carries with ease."""


def parse_scale(text: str) -> Scale:
    """`max`, or a number above 0."""
    if text.strip().lower() == "max":
        return "max"
    try:
        check_positive("the scale", scale := float(text))
    except ValueError:
        raise InputError(f"the scale must be a number above 0 or max, not {quoted(text)}") from None
    return scale


def check_scale(scale: Scale) -> None:
    """Raise `InputError` unless this is a `Scale`."""
    if scale is not None and scale != "max":
        check_positive("the scale", scale)


@dataclass(frozen=True, slots=True)
class LabOptions:
    """Which Open vSwitch datapath forwards, whether paths are metered, and more flags for the controller.

    A link is dead after three times `bfd_interval_s` without a BFD frame, and 0 is no BFD. The default takes
    ten seconds or more, so that a stalled emulator is not taken for a failure.

    `domains` runs the network as independent ones, with a controller each: "each" switch, or so many. Left
    out, it is as the switches' own `domain` says.

    The switches in `apart` each get an Open vSwitch of their own. The others share one.

    `controller` is a program of your own with its arguments, to run in place of gmanet's. It must listen
    on TCP port 6653. There is then no BFD unless you name an interval.

    `queues` says what each link has. "planned" is gmanet's guaranteed queue above a short one for best
    effort, below one for express lanes if there are any, and "equal" is those at one size. "plain" is one
    queue for all, which drops from its tail. Left out, they are plain with your own controller and otherwise
    planned. An equal or plain queue holds `buffer_s` of its link's capacity, or else as much as the largest
    planned one.
    """

    datapath: Literal["user", "kernel"] = "user"
    meters: bool = True
    controller_args: tuple[str, ...] = ()
    bfd_interval_s: float | None = None
    domains: int | Literal["each"] | None = None
    apart: tuple[str, ...] = ()
    controller: tuple[str, ...] = ()
    queues: Literal["planned", "equal", "plain"] | None = None
    buffer_s: float | None = None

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
        object.__setattr__(self, "controller", tuple(map(str, listed("controller", self.controller))))
        if self.controller and (self.controller_args or self.domains):
            raise InputError("controller_args and domains are for gmanet's controller, not for your own")
        if self.queues not in (None, *_QUEUES):
            raise InputError(unknown("kind of queues", str(self.queues), _QUEUES))
        if self.buffer_s is not None:
            check_positive("buffer_s", self.buffer_s)
            if self.queue_kind == "planned":
                raise InputError("planned queues have their own sizes: buffer_s is for equal or plain ones")

    @property
    def queue_kind(self) -> str:
        """`queues`, or its default."""
        return self.queues or ("plain" if self.controller else "planned")
