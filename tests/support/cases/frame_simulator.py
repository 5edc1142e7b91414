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
    """Play `senders`: (path, frame size, times). Returns the largest backlogs and delays.

    With express lanes, the backlogs are by outlet and class.
    """
    network = plan.network
    if any(link.express for link in plan.links):
        return _simulate_two_classes(plan, senders, rng)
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


def _simulate_two_classes(plan, senders, rng):
    """Each port is a wire with two queues. One that was empty may be held up for its class's allowance."""
    network, links = plan.network, {link.outlet: link for link in plan.links}
    waiting, held_until, busy_until = defaultdict(deque), defaultdict(float), defaultdict(float)
    backlogs, most, delays, order = defaultdict(int), defaultdict(int), defaultdict(float), count()
    events = [(at, next(order), None, (at, path, 0, size)) for path, size, times in senders for at in times]
    heapq.heapify(events)
    while events:
        now, _, outlet, frame = heapq.heappop(events)
        if frame:
            _, path, position, size = frame
            link = links[outlet := path.outlets[position + 1]]
            if not waiting[key := (outlet, path.express)] and now > busy_until[outlet]:
                # Best effort holds the wire for both classes, and then either's shaper may be late.
                if not (waiting[outlet, True] or waiting[outlet, False]):
                    busy_until[outlet] = now + rng.choice([0, 1]) * 8 * link.frame_bytes / link.capacity_bps
                credit = (link.express if path.express else link).credit_bytes
                held_until[key] = now + rng.choice([0, 1, 1]) * 8 * credit / link.capacity_bps
                for wake in (busy_until[outlet], held_until[key]):
                    heapq.heappush(events, (wake, next(order), outlet, None))
            waiting[key].append(frame)
            backlogs[key] += size
            most[key] = max(most[key], backlogs[key])
        ready = (key for key in ((outlet, True), (outlet, False)) if waiting[key] and now >= held_until[key])
        if now >= busy_until[outlet] and (key := next(ready, None)):
            sent_at, path, position, size = waiting[key].popleft()
            backlogs[key] -= size
            busy_until[outlet] = left_at = now + 8 * size / links[outlet].capacity_bps
            heapq.heappush(events, (left_at, next(order), outlet, None))
            if (link := links[outlet].link) is None:
                delays[path] = max(delays[path], left_at - sent_at)
            else:
                arrival = left_at + float(network.links[link].delay_s)
                heapq.heappush(events, (arrival, next(order), None, (sent_at, path, position + 1, size)))
    return most, delays
