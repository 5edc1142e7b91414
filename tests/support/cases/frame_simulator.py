"""A network played frame by frame, to hold the bounds against. It shares no code with the analysis."""

import heapq
import math
from collections import defaultdict, deque
from itertools import count

FRAME_BYTES = 1514


class Port:
    """A first-in, first-out queue behind a token bucket, as HTB is, or behind a plain wire.

    Whenever it has run empty, best effort or a late timer may hold it up for as long as is allowed.
    """

    def __init__(self, link, rng, is_wire):
        self.bytes_per_s, self.credit, self.rng, self.is_wire = (
            link.capacity_bps / 8,
            link.credit_bytes,
            rng,
            is_wire,
        )
        self.frame_bytes = link.frame_bytes
        self.tokens, self.counted_at, self.free_at = self.credit, 0.0, 0.0
        self.waiting, self.backlog, self.most = deque(), 0, 0

    def departure(self, now, size):
        while self.waiting and self.waiting[0][0] <= now:
            self.backlog -= self.waiting.popleft()[1]
        start = self.free_at
        if now > self.free_at:
            held = self.rng.choice([0, 1, 1, self.rng.random()])
            start = now + held * (self.frame_bytes + self.credit) / self.bytes_per_s
        if self.is_wire:
            self.free_at = start + size / self.bytes_per_s
        else:
            tokens = min(self.credit, self.tokens + (start - self.counted_at) * self.bytes_per_s)
            start += max(0, -tokens) / self.bytes_per_s
            self.tokens, self.counted_at, self.free_at = max(0, tokens) - size, start, start
        self.waiting.append((start, size))
        self.backlog += size
        self.most = max(self.most, self.backlog)
        return self.free_at


def greedy(path, spells, size):
    """When a sender's frames leave its meter, if it sends all that the meter allows during each spell."""
    bucket, per_tick = 125 * path.burst_kbit, path.meter_kbps / 8
    tokens, tick = bucket, 0
    for start, end in spells:
        now = start
        while now <= end:
            ticks = math.floor(now * 1000 + 1e-6)
            tokens, tick = min(bucket, tokens + (ticks - tick) * per_tick), ticks
            while tokens >= size:
                tokens -= size
                yield now
            now = (ticks + math.ceil((size - tokens) / per_tick)) / 1000


def simulate(plan, senders, rng):
    """Play `senders`: (path, frame size, times). Returns the largest backlogs and delays."""
    network = plan.network
    ports = {link.outlet: Port(link, rng, rng.random() < 0.5) for link in plan.links if link.port}
    order, delays = count(), defaultdict(float)
    events = [(at, next(order), at, path, 0, size) for path, size, times in senders for at in times]
    heapq.heapify(events)
    while events:
        now, _, sent_at, path, position, size = heapq.heappop(events)
        switch, _, port = path.hops[position]
        left_at = ports[switch, port].departure(now, size)
        if (link := network.interface(switch, port).link) is None:
            delays[path] = max(delays[path], left_at - sent_at)
        else:
            arrival = left_at + float(network.links[link].delay_s)
            heapq.heappush(events, (arrival, next(order), sent_at, path, position + 1, size))
    return {outlet: port.most for outlet, port in ports.items()}, delays
