"""Spread, pinned and fitted routes on real Open vSwitch."""

from dataclasses import replace

import pytest

from gmanet import PathOptions, PinnedRoute, Stream, fit, load_network, verify

pytestmark = pytest.mark.lab

UPLINK_BPS = 2e6


def test_best_effort_between_two_leaves_fills_four_uplinks(gmanet_lab, record_property):
    network, seconds = load_network("leaf-spine:2,4,4").scaled(UPLINK_BPS / 10e9), 2
    streams = [
        Stream.at_rate(f"h{n}", f"h{n + 4}", dscp=0, rate_bps=0.98 * UPLINK_BPS, duration_s=seconds)
        for n in range(1, 5)
    ]
    outcomes = gmanet_lab(network).measure(streams, seconds).outcomes
    # Frames that wait in a queue until the senders have stopped do not count.
    in_time = [sum(0 <= at_s <= seconds + 0.05 for at_s in outcome.arrivals_s) for outcome in outcomes]
    bits = sum(8 * stream.frame_bytes * frames for stream, frames in zip(streams, in_time, strict=True))
    record_property("share_of_four_uplinks", share := bits / (seconds + 0.05) / (4 * UPLINK_BPS))
    assert share >= 0.9


def pinned_and_by_cost():
    network = load_network("ring:4")
    links = (replace(network.links[0], cost=5), *network.links[1:])
    routes = [PinnedRoute("h3", "h4", ["s2", "s1"])]
    return replace(network, links=links, paths=PathOptions(metric="cost", routes=routes))


def fitted():
    network = fit(load_network("ba:8,2"), survive=0.25).after.plan.network
    assert network.paths.routes
    return network


@pytest.mark.long
@pytest.mark.parametrize("make", [pinned_and_by_cost, fitted, lambda: load_network("leaf-spine:3,2,2")])
def test_routed_networks_keep_their_guarantees_through_a_failure(make):
    result = verify(make(), ["full", "failover"])
    assert result.verdict == "pass", result.summary
