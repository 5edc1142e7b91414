"""How a controller is set up."""

from dataclasses import dataclass, field
from pathlib import Path

from ..devices.address import Address
from ..enforcement import Layout
from ..enforcement.rollout import CACHE_S
from .standby.etcd import Login, Member


@dataclass(frozen=True)
class Timing:
    """In seconds. `startup_wait_s` is above the 8 s that Open vSwitch may wait before it connects again."""

    hold_down_s: float = 5
    sync_interval_s: float = 8
    startup_wait_s: float = 10
    answer_timeout_s: float = 30
    cache_wait_s: float = CACHE_S
    grace_s: float = 2


@dataclass(frozen=True)
class EtcdSettings:
    """A controller's election. `tls` is etcd's authority, our certificate and its key."""

    members: tuple[Member, ...]
    name: str = "default"
    tls: tuple[Path | None, Path | None, Path | None] = (None, None, None)
    login: Login | None = None


@dataclass(frozen=True)
class Guards:
    """What is asked of switches besides a signed certificate, and of HTTP's clients. All is off by default.

    `http_tls` is a certificate and its key, and `http_names` are what the `Host` header may say.
    """

    checks_names: bool = False
    revoked: Path | None = None
    http_tls: tuple[Path, Path] | None = None
    http_tokens: Path | None = None
    http_names: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Settings:
    """Everything but the network. `tls` is the certificate, its key, and the authority of the switches."""

    listen: Address
    http: Address
    layout: Layout = field(default_factory=Layout)
    timing: Timing = field(default_factory=Timing)
    watch: bool = False
    tls: tuple[Path, Path, Path] | None = None
    framework: str = "os-ken"
    apps: tuple[str, ...] = ()
    etcd: EtcdSettings | None = None
    guards: Guards = Guards()
