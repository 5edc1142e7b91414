"""From the meters' counters to the last minutes of each pair's traffic."""

from contextlib import nullcontext
from struct import pack

import numpy as np
import pytest
from simulator import installed
from small_networks import wired

from gmanet.controller.web.live import recent
from gmanet.controller.web.live.data import LiveData
from gmanet.controller.web.live.recent import KEPT_S, RecentTraffic
from gmanet.controller.web.paths import PathsInForce
from gmanet.controller.web.snapshot import Snapshot

NETWORK = wired("a-b b-c")
A, B, C = (host.name for host in NETWORK.hosts)


def counters(meter_id, age_s, offered, dropped=0, bands=1):
    return pack("!IH18xQI4x", meter_id, 40 + 16 * bands, offered, age_s) + pack("!8xQ", dropped) * bands


class Bench:
    def __init__(self):
        self.world, self.traffic = installed(NETWORK), RecentTraffic()
        self.supervisor = self.world.supervisor
        paths = PathsInForce(self.supervisor, nullcontext)
        pairs = ((path.src, path.dst) for path in paths.table.planned())
        self.meter = dict(zip(pairs, paths.measured()["meter_id"].tolist(), strict=True))

    def read(self, now, dpid, *meters):
        self.supervisor.sessions[dpid].counters = b"".join(meters)
        self.traffic.note(Snapshot.of(self.supervisor), now)


@pytest.fixture
def bench():
    return Bench()


def test_rates_go_by_the_meters_own_age_and_unread_seconds_have_none(bench):
    to_b, to_c = bench.meter[A, B], bench.meter[A, C]
    bench.read(1000, 1, counters(to_b, 50, 10**6), counters(to_c, 50, 0))
    bench.read(
        1003, 1, counters(7, 9, 99, bands=2), counters(to_b, 52, 10**6 + 5000, 1000), counters(to_c, 52, 250)
    )
    pair, host = (bench.traffic.rates("a", A, dst, 1004) for dst in (B, None))
    np.testing.assert_equal(pair.passed_bps[-5:], [np.nan, 16_000, 16_000, 16_000, np.nan])
    assert (pair.dropped_bps[-2], host.passed_bps[-2]) == (4000, 17_000)
    assert host.latest == {(A, B): (16_000, 4000), (A, C): (1000, 0)}
    assert bench.traffic.rates("b", B, None, 1004).latest == {}


@pytest.mark.parametrize(("age_s", "bps"), [(54, 2000), (2, 4000)], ids=["written", "made again"])
def test_a_meter_that_starts_again_counts_from_nothing(bench, age_s, bps):
    bench.read(1000, 1, counters(bench.meter[A, B], 50, 10**6))
    bench.read(1004, 1, counters(bench.meter[A, B], age_s, 1000))
    assert bench.traffic.rates("a", A, B, 1004).passed_bps[-1] == bps


def test_what_a_host_receives_is_known_only_as_far_as_all_senders_were_read(bench):
    for now, dpid, pair, size in (
        (0, 1, (A, C), 0),
        (0, 2, (B, C), 0),
        (2, 1, (A, C), 500),
        (4, 2, (B, C), 500),
    ):
        bench.read(1000 + now, dpid, counters(bench.meter[pair], now, size))
    np.testing.assert_equal(
        bench.traffic.rates("abc", None, C, 1004).passed_bps[-4:], [3000, 3000, np.nan, np.nan]
    )


def test_the_seconds_in_which_a_path_changed_its_meter_are_unread_rather_than_idle(bench):
    old = bench.meter[A, B]
    for now in (0, 2):
        bench.read(1000 + now, 1, counters(old, now, 500 * now))
    bench.supervisor = installed(wired("a-c c-b")).supervisor
    bench.read(1004, 1, counters(7, 1, 500))
    np.testing.assert_equal(
        bench.traffic.rates("a", A, B, 1004).passed_bps[-4:], [4000, 4000, np.nan, np.nan]
    )


def test_the_oldest_is_forgotten_by_age_and_by_amount(bench, monkeypatch):
    for now in range(0, 2 * KEPT_S, 10):
        bench.read(now, 1, counters(bench.meter[A, B], now, now))
    assert len(bench.traffic._readings) <= KEPT_S / 10 + 1
    monkeypatch.setattr(recent, "_MOST_SAMPLES", 40)
    bench.read(2 * KEPT_S, 1, counters(bench.meter[A, B], 2 * KEPT_S, 2 * KEPT_S))
    assert np.isfinite(bench.traffic.rates("a", A, B, 2 * KEPT_S).passed_bps).sum() == 20


def test_a_pair_has_no_latest_rate_unless_its_switch_is_being_read(bench):
    def latest():
        live = LiveData()
        live.traffic = bench.traffic
        return live.paths(Snapshot.of(bench.supervisor), {"from": A, "to": B})["paths"][0]["latest"]

    bench.read(1000, 1, counters(bench.meter[A, B], 50, 0))
    assert latest() is None
    bench.read(1001, 1, counters(bench.meter[A, B], 51, 1000))
    assert latest() == [8000, 0]
    bench.world.disconnect("a")
    bench.traffic.note(Snapshot.of(bench.supervisor), 1002)
    assert latest() is None
