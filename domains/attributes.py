"""The path attributes that travel on with a route, and the marks among them that say how far it may go."""

from typing import NamedTuple

OPTIONAL, TRANSITIVE, PARTIAL = 0x80, 0x40, 0x20
COMMUNITIES, ONLY_TO_CUSTOMER = 8, 35
# NO_EXPORT, NO_ADVERTISE and NO_EXPORT_SUBCONFED (RFC 1997).
_STAY_INSIDE = {bytes((0xFF, 0xFF, 0xFF, n)) for n in (1, 2, 3)}


class Attribute(NamedTuple):
    """One attribute, as the next AS is to get it."""

    code: int
    flags: int
    value: bytes


class Attributes(NamedTuple):
    """What a route has besides its AS path and large communities. The defaults are those of an own route.

    `aggregator` is `ASN:ADDRESS`, as its encoding depends on the session. `fault` says why the route must be
    treated as withdrawn (RFC 7606), if it must.
    """

    origin: str = "igp"
    aggregator: str = ""
    transitive: tuple[Attribute, ...] = ()
    has_as_set: bool = False
    fault: str = ""

    @property
    def only_to_customer(self) -> int | None:
        """The AS from which on the route may only go to customers (RFC 9234), if one has said so."""
        return int.from_bytes(value) if (value := self._value(ONLY_TO_CUSTOMER)) else None

    @property
    def forbids_export(self) -> bool:
        """Whether a community keeps the route inside the AS that has received it."""
        value = self._value(COMMUNITIES)
        return any(value[at : at + 4] in _STAY_INSIDE for at in range(0, len(value), 4))

    def marked_by(self, asn: int) -> "Attributes":
        """With `only_to_customer`. An earlier mark is never changed."""
        if self.only_to_customer is not None:
            return self
        mark = Attribute(ONLY_TO_CUSTOMER, OPTIONAL | TRANSITIVE, asn.to_bytes(4))
        return self._replace(transitive=(*self.transitive, mark))

    def _value(self, code: int) -> bytes:
        return next((each.value for each in self.transitive if each.code == code), b"")


PLAIN = Attributes()
