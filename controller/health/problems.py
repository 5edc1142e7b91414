"""A problem: its kind, its place and its words. Status, log, `/health` and metrics all list these."""

from enum import StrEnum
from typing import NamedTuple


class Severity(StrEnum):
    """What a problem means for the network as a whole."""

    PENDING = "pending"
    """The controller is at work on it, as during a reload. The network is not in sync meanwhile."""
    OUT_OF_SYNC = "out_of_sync"
    """Rules or cables are not as the network file says."""
    FAULT = "fault"
    """Traffic is lost or has no guarantee, whatever the rules are."""
    WARNING = "warning"
    """Worth knowing. It alone leaves the network healthy."""

    @property
    def breaks_sync(self) -> bool:
        """Whether it makes `in_sync` false."""
        return self in (Severity.PENDING, Severity.OUT_OF_SYNC)

    @property
    def is_unhealthy(self) -> bool:
        """Whether it fails `/health` and `gmanet status`."""
        return self is not Severity.WARNING


class Kind(StrEnum):
    """Every kind of problem, with its severity. The names are in the JSON and the metrics, and so stay."""

    severity: Severity

    def __new__(cls, name: str, severity: Severity) -> "Kind":
        """A kind is its name."""
        kind = str.__new__(cls, name)
        kind._value_, kind.severity = name, severity
        return kind

    STARTING = "starting", Severity.PENDING
    CHANGING = "changing", Severity.PENDING

    SWITCH_DISCONNECTED = "switch_disconnected", Severity.OUT_OF_SYNC
    SWITCH_UNFIT = "switch_unfit", Severity.OUT_OF_SYNC
    SWITCH_REFUSES = "switch_refuses", Severity.OUT_OF_SYNC
    PORT_MISSING = "port_missing", Severity.OUT_OF_SYNC
    LINK_MISWIRED = "link_miswired", Severity.OUT_OF_SYNC
    LINK_SILENT = "link_silent", Severity.OUT_OF_SYNC
    CHANGE_BLOCKED = "change_blocked", Severity.OUT_OF_SYNC
    ROLE = "role", Severity.OUT_OF_SYNC
    SPEAKER = "speaker", Severity.OUT_OF_SYNC
    INTERNAL_ERROR = "internal_error", Severity.OUT_OF_SYNC

    QUEUES = "queues", Severity.FAULT
    CONTRACT_BROKEN = "contract_broken", Severity.FAULT
    FOREIGN_FLOW = "foreign_flow", Severity.FAULT
    HOST_DOWN = "host_down", Severity.FAULT
    HOST_MISPLACED = "host_misplaced", Severity.FAULT
    LINK_BLOCKED = "link_blocked", Severity.FAULT
    LINK_LOSS = "link_loss", Severity.FAULT
    LINK_MTU = "link_mtu", Severity.FAULT

    HOST_REFUSED = "host_refused", Severity.WARNING
    UNREACHABLE = "unreachable", Severity.WARNING
    LINK_DOWN = "link_down", Severity.WARNING
    PAIRS_CUT_OFF = "pairs_cut_off", Severity.WARNING
    RELOAD_FAILED = "reload_failed", Severity.WARNING


class Place(NamedTuple):
    """Where a problem is, as far as it is anywhere. `src` and `dst` are the hosts of a contract."""

    switch: str | None = None
    port: int | None = None
    link: str | None = None
    host: str | None = None
    src: str | None = None
    dst: str | None = None


class Problem(NamedTuple):
    """`text` is a sentence that names the place. It may change while the problem lasts."""

    kind: Kind
    text: str
    place: Place = Place()

    @property
    def key(self) -> tuple[Kind, Place]:
        """What makes it the same problem from one moment to the next."""
        return self.kind, self.place
