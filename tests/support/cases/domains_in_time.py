"""Random domains with grace times, late messages and slow switches, checked at every step."""

from collections import Counter, deque
from ipaddress import ip_network

from domain_claims import lie, random_case
from small_networks import with_random_policies

from gmanet.domains import Announcement, Grace, Simulation, decode, split
from gmanet.domains.routes import meters_at

GRACE = 4


def assert_within_policies(grace):
    network, entries = grace.domain.network, Counter()
    for entry, routes in grace.routes.items():
        for meter in meters_at(grace.domain, entry, routes):
            entries.update(dict.fromkeys(meter.hops, meter.offer.allocation_bps))
    assert all(total <= network.exact_terms(hop).pair for hop, total in entries.items())


class Domains:
    """`installed` has the routes that each border's switch last confirmed."""

    def __init__(self, parts, rng):
        self.graces = {name: Grace(domain, GRACE) for name, domain in parts.domains.items()}
        self.far, self.rng, self.now, self.offers = parts.far_ends(), rng, 0, 0
        self.under_way = {end: deque() for end in self.far}
        self.installed, self.told = {end: {} for end in self.far}, {end: {} for end in self.far}
        for name, neighbour in self.far:
            self.graces[name].router.connected(neighbour)

    def tick(self):
        """Returns whether anything is left to do."""
        self.now += 1
        for (name, neighbour), queue in self.under_way.items():
            while queue and queue[0][0] <= self.now:
                self.graces[name].router.receive(neighbour, [queue.popleft()[1]])
        for grace in self.graces.values():
            grace.refresh(self.now)
            assert_within_policies(grace)
        for end in self.far:
            self._speak(*end)
        return any(self.under_way.values()) or not all(grace.is_settled for grace in self.graces.values())

    def settle(self):
        assert any(not (self.tick() or self.tick()) for _ in range(500)), "the routes do not settle"

    def _speak(self, name, neighbour):
        grace, end = self.graces[name], (name, neighbour)
        if self.rng.random() < 0.6:
            grace.confirmed(neighbour)
            self.installed[end] = grace.routes[neighbour]
        for update in grace.updates_for(neighbour):
            self.under_way[self.far[end]].append((self.now + self.rng.randint(1, 3), update))
            self.told[end][update.prefix] = isinstance(update, Announcement) and decode(
                grace.domain.asn, update.communities
            )
        for prefix, quote in self.told[end].items():
            for routes in (self.installed[end], grace.routes[neighbour]) if quote else ():
                assert quote.offer.allocation_bps <= routes[prefix].offer.allocation_bps
                self.offers += 1


def check_changes_in_time(seed):
    """Through new policies, cut borders and lies. Returns how often an offer was held against its meter."""
    network, homes, rng = random_case(seed)
    domains = Domains(split(network, homes), rng)
    domains.settle()
    parts = split(with_random_policies(network, rng), homes)
    border = rng.choice(parts.borders)
    cut = {name: frozenset() for name in parts.domains} | {
        border.a: frozenset({border.a_neighbour}),
        border.b: frozenset({border.b_neighbour}),
    }
    for name, domain in parts.domains.items():
        domains.graces[name].announce(domain)
        for _ in range(rng.randrange(GRACE)):
            domains.tick()
        domains.graces[name].enforce(domain, frozenset(), cut[name])
    domains.settle()

    expected = Simulation(parts)
    expected.set_border(border, up=False)
    assert expected.settle()
    for name, grace in domains.graces.items():
        assert grace.routes == {entry: dict(expected.routers[name].routes(entry)) for entry in grace.routes}

    prefixes = [prefix for domain in parts.domains.values() for prefix in domain.owners]
    prefixes += [ip_network(f"198.51.{n}.0/24") for n in range(4)]
    for name, neighbour in rng.choices(sorted(domains.far), k=3 * GRACE):
        router = domains.graces[name].router
        asn = router.domain.neighbour_by_name[neighbour].asn
        router.receive(neighbour, [lie(asn, prefixes, rng) for _ in range(6)])
        domains.tick()
    domains.settle()
    return domains.offers
