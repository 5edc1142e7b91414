"""What two domains tell each other: the part of a BGP update that matters here, for one prefix."""

from typing import NamedTuple

from ..allocation.errors import WrongTypeError
from ..allocation.model.addresses import Prefix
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


def check_update(update: object) -> None:
    """Refuse what no BGP message could have said, which is a mistake of the caller's."""
    if not (isinstance(update, Update) and isinstance(update.prefix, Prefix)):
        raise WrongTypeError("each update", "an Announcement or Withdrawal of an ip_network", update)
    if isinstance(update, Announcement):
        if not (isinstance(update.as_path, tuple) and all(type(asn) is int for asn in update.as_path)):
            raise WrongTypeError(f"the AS path to {update.prefix}", "a tuple of numbers", update.as_path)
        check_communities(update.communities)
