"""A domain's controller and speaker, with real Open vSwitch, beside Debian's BIRD."""

import os
import re
import signal
import struct
from contextlib import ExitStack
from urllib.request import urlopen

import pytest
from bird import Bird
from click.testing import CliRunner
from dummy_switches import changes_sent, eventually

from gmanet.cli.main import main
from gmanet.controller.web.client import fetch
from gmanet.domains import decode
from gmanet.topologies import load_network

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

FILE = """
domain: {{asn: 4200000001, router_id: 192.0.2.1, listen: "127.0.0.1:{bird.our_port}"}}
switches: {{a: {{ceiling: {ceiling}}}}}
hosts:
  bank: {{switch: a, capacity: 10Mbps, address: 10.1.0.1, address6: "2001:db8:1::1", prefixes: [10.1.0.0/16]}}
neighbours:
  bird:
    {{switch: a, capacity: 10Mbps, asn: 65002, peer: "127.0.0.2:{bird.port}", password_file: key,
      accept: [10.0.0.0/8, "2001:db8::/32"]}}
"""


def offer(allocation=4e6, share=0.25, asn=65002, route_id=1):
    singles = struct.unpack("!II", struct.pack("!ff", allocation, share))
    return [(asn, 7101 + n, value) for n, value in enumerate((*singles, route_id, 400))]


ROUTES = {
    "10.2.0.0/16": offer(),
    "2001:db8:2::/48": offer(),
    "10.3.0.0/16": [],
    "10.4.0.0/16": offer(asn=65003),
    "10.5.0.0/16": offer(float("nan"), route_id=5),
    "10.6.0.0/16": offer(-1, route_id=6),
    "10.7.0.0/16": offer(share=1.5, route_id=7),
    "10.8.0.0/16": offer(route_id=8)[:2],
    "10.1.2.0/24": offer(route_id=9),
    "172.16.0.0/12": offer(route_id=10),
}


@pytest.fixture
def bird(ovs, controller):
    with ExitStack() as stack:
        bird = Bird(ovs.folder, stack, 65002, 4200000001)
        (ovs.folder / "key").write_text(f"{bird.password}\n")
        controller.write(FILE.format(bird=bird, ceiling=1))
        ovs.build(load_network(controller.file))
        yield bird


def start(ovs, controller):
    controller.start("--cache-wait", "0.25", "--grace", "0.3", "--hold-down", "0.3")
    ovs.point("a", f"tcp:{controller.listen}")


def neighbour(status):
    return status["domain"]["neighbours"][0]


def until_settled(controller, prefixes, condition=lambda status: True):
    def settled(status):
        seen = neighbour(status)
        at_rest = status["in_sync"] and status["domain"]["settled"] and seen["session"] == "established"
        return at_rest and seen["prefixes"] == prefixes and condition(status)

    return controller.until(settled, 30)


def quote_at(bird, prefix):
    shown = bird.ask(f"show route {prefix} all protocol gmanet")
    communities = [tuple(map(int, each)) for each in re.findall(r"\((\d+), (\d+), (\d+)\)", shown)]
    assert not communities or "BGP.as_path: 4200000001\n" in shown
    return decode(4200000001, communities)


def test_offers_cross_both_ways_and_only_sound_ones_of_the_neighbour_count(ovs, controller, bird):
    bird.announce(ROUTES)
    start(ovs, controller)
    status = until_settled(controller, 8)
    ours = [
        eventually(lambda p=p: quote_at(bird, p), 10)
        for p in ("10.1.0.0/16", "10.1.0.1/32", "2001:db8:1::1/128")
    ]
    assert len(set(ours)) == 1 and (ours[0].offer, ours[0].burst_kbit) == ((10**7, 1), 1013)
    assert ovs.rates("a") == [2500, 10_000]

    routes = [route for route in fetch(controller.http, "/paths")["routes"] if route["entry"] == "bank"]
    assert [(route["prefixes"], route["installed_kbps"]) for route in routes] == [
        (["10.2.0.0/16", "2001:db8:2::/48"], 2500),
        *(([f"10.{n}.0.0/16"], None) for n in range(3, 9)),
    ]
    assert sorted(neighbour(status)["problems"]) == [
        "10.1.2.0/24 is refused: it is this domain's own",
        "10.5.0.0/16 is best effort: the offer's allocation is nan, which is no rate",
        "10.6.0.0/16 is best effort: the offer's allocation is -1, which is no rate",
        "10.7.0.0/16 is best effort: the offer's share is 1.5, and not from 0 to 1",
        "10.8.0.0/16 is best effort: the offer has no route id and no burst",
        "172.16.0.0/12 is refused: it is not among the prefixes to accept",
    ]
    shown = CliRunner().invoke(main, ["status", "--http", controller.http])
    assert shown.exit_code == 0 and "bird: 10.5.0.0/16 is best effort" in shown.stdout
    explained = CliRunner().invoke(
        main, ["explain", str(controller.file), "bank", "10.2.3.4", "--http", controller.http]
    )
    assert re.search(r"10.2.0.0/16 and 1 more +65002 +4 Mbps +0.25 +2.5 Mbps +2,500 kbps", explained.stdout)
    with urlopen(f"http://{controller.http}/metrics") as page:
        metrics = page.read().decode()
    assert 'gmanet_neighbour_session{neighbour="bird",state="established"} 1.0' in metrics
    assert (
        'gmanet_route_meter_bytes_per_second{entry="bank",exit="bird",prefix="10.2.0.0/16"} 312500.0'
        in metrics
    )
    assert "has ended" not in controller.log() and "Established" in bird.ask("show protocols gmanet")

    controller.reload(FILE.format(bird=bird, ceiling=0.5))
    eventually(lambda: (quote := quote_at(bird, "10.1.0.0/16")) and quote.offer.allocation_bps == 5e6, 10)
    until_settled(controller, 8, lambda _: ovs.rates("a") == [1250, 5000])
    ovs.set_port("a", 2, up=False)
    eventually(lambda: "10.1.0.0/16" not in bird.ask("show route protocol gmanet") and not ovs.rates("a"), 10)
    ovs.set_port("a", 2, up=True)
    until_settled(controller, 8, lambda _: ovs.rates("a") == [1250, 5000])
    bird.ask("disable gmanet")
    controller.until(lambda status: neighbour(status)["session"] == "down" and not ovs.rates("a"), 10)


def test_a_restart_of_the_speaker_or_the_controller_changes_no_rule_and_no_route(ovs, controller, bird):
    bird.announce(ROUTES)
    start(ovs, controller)
    status = until_settled(controller, 8)
    rules, quote = ovs.rules("a"), eventually(lambda: quote_at(bird, "10.1.0.0/16"), 10)

    os.kill(status["domain"]["speaker"]["pid"], signal.SIGKILL)
    controller.until_problem("the BGP speaker ended")
    assert quote_at(bird, "10.1.0.0/16") == quote
    again = until_settled(controller, 8)
    assert (changes_sent(again), again["domain"]["speaker"]["starts"]) == (changes_sent(status), 2)

    controller.kill()
    eventually(lambda: "Established" not in bird.ask("show protocols gmanet"), 10)
    assert quote_at(bird, "10.1.0.0/16") == quote
    start(ovs, controller)
    assert changes_sent(until_settled(controller, 8)) == 0 and ovs.rules("a") == rules
    assert quote_at(bird, "10.1.0.0/16") == quote
    assert re.search(r"Import withdraws: +0 ", bird.ask("show protocols all gmanet"))


def test_a_session_needs_the_same_password(ovs, controller, bird):
    bird.password = "another"
    bird.announce(ROUTES)
    start(ovs, controller)
    controller.until_in_sync()
    with pytest.raises(AssertionError):
        controller.until(lambda status: neighbour(status)["session"] != "down", 2)
    (ovs.folder / "key").write_text("another")
    controller.reload(FILE.format(bird=bird, ceiling=1))
    until_settled(controller, 8)
    (ovs.folder / "key").unlink()
    controller.reload(FILE.format(bird=bird, ceiling=1))
    assert "neighbour 'bird': the password_file" in controller.status()["reload"]["error"]
