"""The three claims of docs/offers.md, on random lopsided policies that are cut at random into domains."""

import random
import struct
from collections import Counter
from fractions import Fraction
from ipaddress import ip_network

import pytest
from allocation_invariants import random_policy_network
from small_networks import offices, with_random_policies

from gmanet import load_network
from gmanet.allocation.formulas import limits
from gmanet.domains import Announcement, Simulation, Withdrawal, split


def random_case(seed):
    """A network, and each switch's domain. The domains need not be connected inside."""
    rng = random.Random(seed)
    network = [
        lambda: random_policy_network(seed, unit=10**6),
        lambda: with_random_policies(load_network(f"ba:{rng.randint(6, 9)},2"), rng),
        lambda: with_random_policies(offices("a-b b-c c-a c-d d-e e-a b-d"), rng),
    ][seed % 3]()
    count = rng.randint(2, len(network.switches))
    homes = {s.name: f"d{n if n < count else rng.randrange(count)}" for n, s in enumerate(network.switches)}
    return network, homes, rng


def assert_not_over_allocated(router):
    network, entries, links = router.domain.network, Counter(), Counter()
    for meter in router.meters():
        assert 1000 * meter.meter_kbps <= meter.offer.allocation_bps
        for hop in meter.hops:
            entries[hop] += meter.offer.allocation_bps
            links[network.interface(hop.switch, hop.out_port), hop.switch] += meter.offer.allocation_bps
    assert all(total <= network.exact_terms(hop).pair for hop, total in entries.items())
    assert all(total <= port.out_bps for (port, _), total in links.items())


def settle_safely(simulation, meddle=lambda: None, meddling_ticks=0, honest=True):
    for tick in range(1000):
        if tick < meddling_ticks:
            meddle()
        busy = simulation.tick()
        for router in simulation.routers.values():
            assert_not_over_allocated(router)
            assert not (honest and router.problems())
        if not busy and tick >= meddling_ticks:
            return
    pytest.fail("the routes do not settle")


def journeys(simulation, parts):
    """For each host and prefix, the routes that its packets really take, domain by domain."""
    far = parts.far_ends()
    for name, router in simulation.routers.items():
        for host in set(router.domain.owners.values()):
            for prefix in router.routes(host):
                place, legs = (name, host), {}
                while place:
                    assert place[0] not in legs, "a loop"
                    legs[place[0]] = route = simulation.routers[place[0]].routes(place[1])[prefix]
                    last, place = place[0], far.get((place[0], route.exit))
                assert parts.domains[last].owners[prefix] == route.exit
                assert legs[name].as_path == tuple(parts.domains[each].asn for each in legs)[1:]
                yield list(legs.values())


def assert_exact(network, simulation, parts):
    """Claim 1, against the paper's direct formula on the whole network. Counts the paths across borders."""
    checked = 0
    for legs in journeys(simulation, parts):
        if all(leg.hops for leg in legs):
            allocation = min(limits([network.exact_terms(hop) for leg in legs for hop in leg.hops]))
            least = allocation * (1 - Fraction(len(legs) - 1, 2**23))
            if offer := legs[0].offer:
                assert least <= offer.allocation_bps <= allocation
                checked += len(legs) > 1
            else:
                assert least < 1000
        else:
            assert not legs[0].offer
    return checked


def assert_borders_hold_all_senders(simulation, parts):
    """Claim 2: each border meter passes the sum of the neighbour's meters that feed it."""
    far, fed = parts.far_ends(), Counter()
    meters = {name: router.meters() for name, router in simulation.routers.items()}
    for name, own in meters.items():
        for meter in own:
            if place := far.get((name, meter.exit)):
                [onward] = [
                    each
                    for each in meters[place[0]]
                    if each.entry == place[1] and set(meter.prefixes) <= set(each.prefixes)
                ]
                fed[place[0], onward] += meter.offer.allocation_bps
    assert all(total <= onward.offer.allocation_bps for (_, onward), total in fed.items())


def choices(simulation):
    return {
        (name, entry): {p: route._replace(onward_id=None) for p, route in router.routes(entry).items()}
        for name, router in simulation.routers.items()
        for entry in router.domain.network.host_by_name
    }


def check_honest_domains(seed):
    """Routes settle on exact allocations, before and after changes. Counts the paths across borders."""
    network, homes, rng = random_case(seed)
    parts = split(network, homes)
    simulation = Simulation(parts, seed, max_delay=rng.choice((1, 4, 9)))
    settle_safely(simulation)
    checked = assert_exact(network, simulation, parts)
    assert_borders_hold_all_senders(simulation, parts)

    network, cut = with_random_policies(network, rng), set()
    parts = split(network, homes)
    down = {name: set() for name in parts.domains}
    behind = rng.sample(sorted(parts.domains), len(parts.domains))

    def meddle():
        """One domain after the other takes its new policies, while links come and go."""
        name = behind.pop() if behind else rng.choice(sorted(parts.domains))
        if links := parts.domains[name].network.links:
            down[name] ^= {rng.randrange(len(links))}
        simulation.routers[name].follow(parts.domains[name], down[name])
        cut.symmetric_difference_update({border := rng.choice(parts.borders)})
        simulation.set_border(border, up=border not in cut)

    settle_safely(simulation, meddle, len(behind) + 3)
    checked += assert_exact(network, simulation, parts)
    assert_borders_hold_all_senders(simulation, parts)

    fresh = Simulation(parts, seed + 1)
    for border in cut:
        fresh.set_border(border, up=False)
    for name, router in fresh.routers.items():
        router.follow(parts.domains[name], down[name])
    assert fresh.settle()
    assert choices(simulation) == choices(fresh), "the outcome depends on what came before"
    return checked


def single(number):
    return struct.unpack("!I", struct.pack("!f", number))[0]


def lie(asn, prefixes, rng):
    """An update with absurd, clashing or random numbers."""
    if rng.random() < 0.15:
        return Withdrawal(rng.choice(prefixes))
    values = [
        single(rng.choice((1e6, 1e12, 3e38))),
        single(rng.choice((1, 1, 0.9, 1e-3))),
        rng.randrange(6),
        1,
    ]
    if rng.random() < 0.2:
        values[rng.randrange(4)] = rng.getrandbits(32)
    communities = tuple((asn, 7101 + n, value) for n, value in enumerate(values) if rng.random() < 0.97)
    return Announcement(rng.choice(prefixes), (asn, *rng.sample(range(1, 9), rng.randrange(2))), communities)


def check_lying_neighbours(seed):
    """No announcement over-allocates a domain. Returns whether shares had to be scaled down."""
    network, homes, rng = random_case(seed)
    simulation = Simulation(parts := split(network, homes), seed)
    prefixes = [prefix for domain in parts.domains.values() for prefix in domain.owners]
    prefixes += [ip_network(f"198.51.{n}.0/24") for n in range(8)]
    ends, complaints = sorted(parts.far_ends()), set()

    def meddle():
        for name, neighbour in rng.choices(ends, k=2):
            router = simulation.routers[name]
            for _ in range(6):
                router.receive(
                    neighbour, [lie(router.domain.neighbour_by_name[neighbour].asn, prefixes, rng)]
                )
                assert_not_over_allocated(router)
            complaints.update(router.problems())

    settle_safely(simulation, meddle, 8, honest=False)
    return any("scaled down" in line for line in complaints)
