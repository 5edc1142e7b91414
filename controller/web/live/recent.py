"""The last minutes of each pair's traffic, from the counters that every sync reads anyway.

A meter's reply has its age, which times a rate exactly, whenever it is looked at. Only meters that counted
something are kept, so idle paths cost nothing.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple
from weakref import ref

import numpy as np

from ....allocation import Plan
from ....allocation.table.wiring import Array
from ....enforcement.ingress import path_cookies
from ...openflow.elements import records
from ...peering.installed import meters_by_cookie
from ..snapshot import Snapshot

KEPT_S = 300
# Of 16 bytes each. A reading itself counts as many as `_READING_SAMPLES`.
_MOST_SAMPLES, _READING_SAMPLES = 2**20, 16
_SAMPLE = np.dtype([("src", "i4"), ("dst", "i4"), ("passed", "f4"), ("dropped", "f4")])
_NOTHING = np.empty(0, _SAMPLE)
# OpenFlow's `ofp_meter_stats` with one band, as all of ours have.
_COUNTERS = np.dtype(
    {
        "names": ["id", "length", "offered", "seconds", "nanoseconds", "dropped"],
        "formats": [">u4", ">u2", ">i8", ">u4", ">u4", ">i8"],
        "offsets": [0, 4, 24, 32, 36, 48],
        "itemsize": 56,
    }
)


class _Reading(NamedTuple):
    """What one switch's meters counted between two times, in bit/s. Samples go by the indices in `hosts`."""

    switch: str
    began: float
    ended: float
    hosts: Mapping[str, int]
    samples: Array


class _Owners(NamedTuple):
    """The hosts of each path that begins at one switch, by rising cookie."""

    plan: ref[Plan]
    cookies: Array
    src: Array
    dst: Array


class Rates(NamedTuple):
    """Rates for each second up to now, NaN where nothing was read.

    `latest` is by pair, where it is not 0, and is known for the pairs that enter at these `switches`.
    """

    passed_bps: Array
    dropped_bps: Array
    latest: dict[tuple[str, str], tuple[float, float]]
    switches: Collection[str]


class RecentTraffic:
    """One thread may `note`, while others ask for `rates`."""

    def __init__(self) -> None:
        self._readings: deque[_Reading] = deque()
        self._samples = 0
        self._last: dict[int, tuple[bytes, float]] = {}
        self._owners: dict[int, _Owners] = {}
        self._in_reach: Collection[str] = ()

    def note(self, seen: Snapshot, now: float) -> None:
        """Take in the counters that have been read since the last call."""
        before, self._last = self._last, {}
        self._in_reach = {switch.target.name for switch in seen.switches.values() if switch.in_reach}
        for dpid, session in seen.sessions.items():
            if not (session.counters and dpid in seen.switches and seen.switches[dpid].in_reach):
                continue
            counters, then = before.get(dpid, (None, now))
            self._last[dpid] = session.counters, then if counters is session.counters else now
            if counters is None or counters is session.counters:
                continue
            samples = self._samples_of(seen, dpid, *_rates(counters, session.counters))
            if samples is None:
                continue
            hosts = seen.config.compiler.plan.table.wiring.host_index
            self._readings.append(_Reading(seen.switches[dpid].target.name, then, now, hosts, samples))
            self._samples += len(samples) + _READING_SAMPLES
        while self._readings and (self._samples > _MOST_SAMPLES or self._readings[0].ended < now - KEPT_S):
            self._samples -= len(self._readings.popleft().samples) + _READING_SAMPLES

    def rates(self, switches: Collection[str], src: str | None, dst: str | None, now: float) -> Rates:
        """The traffic from `src` to `dst`, where None is any host. It enters at these `switches`.

        A second has a rate only if all of those that were read at all were read for it.
        """
        sums, read = np.zeros((2, KEPT_S)), np.zeros(KEPT_S, int)
        last: dict[str, tuple[_Reading, Array]] = {}
        for reading in [each for each in self._readings.copy() if each.switch in switches]:
            first, end = (max(0, math.floor(time) - math.floor(now) + KEPT_S) for time in reading[1:3])
            samples = reading.samples
            for column, name in (("src", src), ("dst", dst)) if len(samples) else ():
                samples = samples[samples[column] == reading.hosts.get(name, -1)] if name else samples
            if len(samples):
                sums[:, first:end] += [[samples["passed"].sum()], [samples["dropped"].sum()]]
            read[first:end] += 1
            last[reading.switch] = reading, samples
        sums[:, read < max(len(last), 1)] = np.nan
        latest: dict[tuple[str, str], tuple[float, float]] = {}
        last = {name: found for name, found in last.items() if name in self._in_reach}
        for reading, samples in last.values():
            names = list(reading.hosts) if len(samples) else []
            for source, destination, passed, dropped in samples.tolist():
                so_far = latest.get(pair := (names[source], names[destination]), (0, 0))
                latest[pair] = so_far[0] + passed, so_far[1] + dropped
        return Rates(sums[0], sums[1], latest, last.keys())

    def _samples_of(
        self, seen: Snapshot, dpid: int, ids: Array, passed: Array, dropped: Array
    ) -> Array | None:
        """None if a meter that counted has just lost its path. A reading without it would look like loss."""
        if not len(ids):
            return _NOTHING
        switch, owners = seen.switches[dpid], self._owners.get(dpid)
        has_moved = owners is not None and owners.plan() is not seen.plan
        if not owners or has_moved:
            owners = self._owners[dpid] = _owners(seen.plan, switch.target.name)
        by_id = {
            meter[0]: cookie
            for cookie, meter in meters_by_cookie(switch.holding.meters, switch.loose).items()
        }
        cookies = np.array([by_id.get(each, 0) for each in ids.tolist()], np.uint64)
        known = np.isin(cookies, owners.cookies)
        if has_moved and not known.all():
            return None
        places = owners.cookies.searchsorted(cookies[known])
        return np.rec.fromarrays(
            [owners.src[places], owners.dst[places], passed[known], dropped[known]], _SAMPLE
        ).view(np.ndarray)


def _owners(plan: Plan, switch: str) -> _Owners:
    table = plan.table
    is_here = np.array([host.switch == switch for host in plan.network.hosts], np.bool_)
    own = table.take(np.flatnonzero(is_here[table.src]))
    cookies = np.array(path_cookies(own), np.uint64)
    order = cookies.argsort()
    return _Owners(ref(plan), cookies[order], own.src[order], own.dst[order])


def _rates(before: bytes, after: bytes) -> tuple[Array, Array, Array]:
    """The meters that have counted something between two replies, and the bit/s that they passed and dropped.

    One that is new, or was written and so began to count again, counts from 0.
    """
    old, new = _counters(before), _counters(after)
    earlier = np.zeros(len(new), _COUNTERS)
    _, in_old, in_new = np.intersect1d(old["id"], new["id"], return_indices=True)
    earlier[in_new] = old[in_old]
    age_s, earlier_age_s = (each["seconds"] + each["nanoseconds"] / 1e9 for each in (new, earlier))
    is_younger = age_s < earlier_age_s
    goes_on = ~is_younger & (new["offered"] >= earlier["offered"]) & (new["dropped"] >= earlier["dropped"])
    offered, dropped = (8.0 * (new[key] - earlier[key] * goes_on) for key in ("offered", "dropped"))
    span_s = age_s - earlier_age_s * ~is_younger
    busy = (offered > 0) & (span_s > 0)
    return (
        new["id"][busy],
        np.maximum(offered - dropped, 0)[busy] / span_s[busy],
        dropped[busy] / span_s[busy],
    )


def _counters(body: bytes) -> Array:
    size = _COUNTERS.itemsize
    if len(body) % size or (np.frombuffer(body, _COUNTERS)["length"] != size).any():
        body = b"".join(body[start:end] for start, end in records(body, 4, 40) if end - start == size)
    return np.frombuffer(body, _COUNTERS)
