"""What two domains tell each other: the part of a BGP update that matters here, for one prefix."""

from typing import NamedTuple, Self, cast

from ..allocation.errors import WrongTypeError
from ..allocation.model.addresses import Prefix
from .attributes import PLAIN, Attributes
from .communities import Community, check_communities


class Announcement(NamedTuple):
    """A route to `prefix`, in place of any earlier one. `as_path` starts with the sender's AS."""

    prefix: Prefix
    as_path: tuple[int, ...]
    communities: tuple[Community, ...] = ()


class Withdrawal(NamedTuple):
    """The sender has no route to `prefix` any more."""

    prefix: Prefix


Update = Announcement | Withdrawal


class _WithAttributes(Announcement):
    """Has a fourth item, which `Announcement` cannot have: programs unpack that into three."""

    __slots__ = ()

    def __new__(cls, *items: object) -> Self:
        return tuple.__new__(cls, items)

    def __repr__(self) -> str:
        return f"{Announcement(*self[:3])!r} with {attributes_of(self)!r}"


def carrying(announcement: Announcement, attributes: Attributes) -> Announcement:
    """The announcement of a route with these attributes."""
    return announcement if attributes == PLAIN else _WithAttributes(*announcement, attributes)


def attributes_of(announcement: Announcement) -> Attributes:
    """What `carrying` has given it."""
    return cast(Attributes, announcement[-1]) if len(announcement) > len(announcement._fields) else PLAIN


def check_update(update: object) -> None:
    """Refuse what no BGP message could have said, which is a mistake of the caller's."""
    if not (isinstance(update, Update) and isinstance(update.prefix, Prefix)):
        raise WrongTypeError("each update", "an Announcement or Withdrawal of an ip_network", update)
    if isinstance(update, Announcement):
        if not (isinstance(update.as_path, tuple) and all(type(asn) is int for asn in update.as_path)):
            raise WrongTypeError(f"the AS path to {update.prefix}", "a tuple of numbers", update.as_path)
        check_communities(update.communities)
