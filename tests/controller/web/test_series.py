"""Choosing the series of `/metrics`."""

import socket
import threading
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families
from simulator import installed
from small_networks import wired

from gmanet.allocation import Contract
from gmanet.controller.web.server import WebServer

PLAIN = wired("a-b b-c")
A, B, C = (host.name for host in PLAIN.hosts)
NETWORK = replace(PLAIN, paths=replace(PLAIN.paths, require=(Contract(B, C, 1000),)))


@pytest.fixture(scope="module")
def server():
    with WebServer(socket.socket(), installed(NETWORK).supervisor, threading.Lock()) as server:
        yield server


def scrape(server, query):
    families = text_string_to_metric_families("".join(server.page("/metrics", query).body))
    return {family.name: family.samples for family in families}


@pytest.mark.parametrize(
    ("query", "pairs"),
    [
        ("", [(s, d) for s in (A, B, C) for d in (A, B, C) if s != d]),
        ("paths=none", []),
        ("paths=contracts", [(B, C)]),
        (f"src={A}", [(A, B), (A, C)]),
        (f"src={A}&src={B}&dst={C}", [(A, C), (B, C)]),
        ("src=removed", []),
    ],
)
def test_paths_can_be_chosen_and_health_stays_whole(server, query, pairs):
    families = scrape(server, query)
    for name in ("gmanet_path_allocation_bytes_per_second", "gmanet_path_meter_bytes_per_second"):
        assert [(s.labels["src"], s.labels["dst"]) for s in families.get(name, ())] == pairs
    assert (
        families.keys() >= scrape(server, "paths=none").keys() > {"gmanet_in_sync", "gmanet_contract_broken"}
    )


def test_two_jobs_share_no_series_and_miss_none(server):
    health, paths = (scrape(server, query).keys() for query in ("paths=none", "health=no"))
    assert health ^ paths == scrape(server, "").keys()


def test_a_scrape_without_paths_never_looks_at_them(server, monkeypatch):
    monkeypatch.delattr("gmanet.controller.web.server.PathsInForce")
    assert scrape(server, "paths=none")


@pytest.mark.parametrize("query", ["paths=some", "paths=", "paths=none&paths=all", "health=0"])
def test_a_bad_choice_names_the_good_ones(server, query):
    page = server.page("/metrics", query)
    assert (page.code, "once, with one of: " in "".join(page.body)) == (400, True)
