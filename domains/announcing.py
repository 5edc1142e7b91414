"""What one domain has told its neighbours, and the updates that bring that up to date."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from ..allocation.model.addresses import Prefix
from .communities import Quote, encode
from .domain import Domain
from .route_ids import RouteIds
from .routes import Route, meter_for
from .updates import Announcement, Update, Withdrawal


class Announcer:
    """Remembers each neighbour's announcements, with the name of the route whose id each one holds."""

    def __init__(self) -> None:
        self._sent: dict[str, dict[Prefix, tuple[Announcement, str | None]]] = {}
        self._ids = RouteIds()

    def announced(self, neighbour: str) -> Iterable[Prefix]:
        """The prefixes that a neighbour has been given a route to."""
        return self._sent.get(neighbour, {}).keys()

    def forget(self, neighbour: str) -> None:
        """A neighbour's session has ended, and with it all that it was told."""
        for _, name in self._sent.pop(neighbour, {}).values():
            if name:
                self._ids.release(name)

    def updates(
        self, domain: Domain, neighbour: str, routes: Mapping[Prefix, Route], prefixes: Iterable[Prefix]
    ) -> Iterator[Update]:
        """What a neighbour must hear about `prefixes` to know that its packets take `routes`."""
        sent, exits = self._sent.setdefault(neighbour, {}), _public_names(domain)
        for prefix in prefixes:
            before, held = sent.pop(prefix, (None, None))
            if route := routes.get(prefix):
                announcement, name = Announcement(prefix, (domain.asn, *route.as_path)), None
                if route.offer:
                    name = f"{exits[route.exit]} {route.onward_id}"
                    _, burst_kbit = meter_for(domain, neighbour, route.offer)
                    quote = Quote(route.offer, self._ids.take(name), burst_kbit)
                    announcement = announcement._replace(communities=encode(domain.asn, quote))
                sent[prefix] = announcement, name
                if announcement != before:
                    yield announcement
            elif before:
                yield Withdrawal(prefix)
            if held:
                self._ids.release(held)


def _public_names(domain: Domain) -> dict[str, str]:
    """Each exit, in terms that announcements give away anyhow: so an id says nothing about the inside."""
    names, links = {host.name: host.address for host in domain.network.hosts}, Counter[int]()
    for neighbour in domain.neighbours:
        links[neighbour.asn] += 1
        names[neighbour.name] = f"{neighbour.asn}.{links[neighbour.asn]}"
    return names
