"""A domain's supervisor on simulated switches, with a speaker that the test plays."""

from fractions import Fraction
from ipaddress import ip_network

from simulator import Simulator

from gmanet import Host, Link, Switch, build_network, make_plan
from gmanet.controller.network_source import Config
from gmanet.controller.peering.exabgp import Event
from gmanet.controller.settings import Timing
from gmanet.devices.address import Address
from gmanet.domains import Announcement, Domain, Neighbour, Offer, Quote, decode, encode
from gmanet.enforcement import Compiler, Layout

ASNS = {"west": 1, "east": 2}


def triangle(mbps=12):
    """West and the bank on s0, east on s1, and a way round by s2."""
    rate = mbps * 10**6
    hosts = [
        Host("bank", "s0", rate, rate, address="10.1.0.1"),
        Host("west", "s0", rate, rate),
        Host("east", "s1", rate, rate),
    ]
    links = [Link(a, b, rate, rate) for a, b in (("s0", "s1"), ("s0", "s2"), ("s2", "s1"))]
    neighbours = [
        Neighbour(name, asn, peer=Address(f"127.0.0.{asn + 1}", 1179)) for name, asn in ASNS.items()
    ]
    network = build_network([Switch(f"s{n}") for n in range(3)], links, hosts)
    return Domain(100, network, neighbours, "192.0.2.1", Address("127.0.0.1", 1179))


def offered(number, share=0.25):
    quote = Quote(Offer(Fraction(10**9), Fraction(share)), number, 100)
    return Announcement(ip_network(f"10.2.{number}.0/24"), (2,), encode(2, quote))


class PlayedSpeaker:
    trouble, pid, starts, is_behind = None, None, 1, False

    def __init__(self):
        self.news, self.told, self.finished = [], {name: [] for name in ASNS}, set()

    def events(self, now):
        news, self.news = self.news, []
        return news

    def tell(self, neighbour, updates):
        self.told[neighbour] += updates

    def finish(self, neighbour):
        self.finished.add(neighbour)

    def flush(self, now):
        pass


class WiredDomain(Simulator):
    def __init__(self, domain, meters=True):
        super().__init__(domain.network, Layout(meters=meters), Timing(1, cache_wait_s=0.25, grace_s=0.5))
        self.domain = domain
        self.restart().run(1)

    def restart(self):
        super().restart(Config(Compiler(make_plan(self.domain.network), self.layout), "0", self.domain))
        self.speaker = self.supervisor.peers.speaker = PlayedSpeaker()
        return self

    def up(self, name, *updates, finished=True):
        self.speaker.news.append((name, Event((), "up", 120, (4,))))
        self.say(name, *updates)
        self.speaker.news += [(name, Event((), "finished", versions=(4,)))] * finished

    def say(self, name, *updates):
        self.speaker.news += [(name, Event((), "updates", updates=(update,))) for update in updates]

    def offers_kbps(self, name):
        """Every offer that a neighbour has been made since the start, by prefix, with 0 for none."""
        found = {}
        for update in self.speaker.told[name]:
            quote = decode(100, getattr(update, "communities", ()))
            found.setdefault(str(update.prefix), []).append(
                quote.offer.allocation_bps // 1000 if quote else 0
            )
        return found

    def changes(self):
        return self.supervisor.journal.changes.total()
