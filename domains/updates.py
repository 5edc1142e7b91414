"""What two domains tell each other: the part of a BGP update that matters here, for one prefix."""

from typing import NamedTuple

from ..allocation.model.addresses import Prefix
from .communities import Community


class Announcement(NamedTuple):
    """A route to `prefix`, in place of any earlier one. `as_path` starts with the sender's AS."""

    prefix: Prefix
    as_path: tuple[int, ...]
    communities: tuple[Community, ...] = ()


class Withdrawal(NamedTuple):
    """The sender has no route to `prefix` any more."""

    prefix: Prefix


Update = Announcement | Withdrawal
