"""A link's two counters, each as late as a switch's can be."""

import random

import pytest

from gmanet.controller.health.delivery import ROUND_S, Direction, Sample

TICKS_PER_S = 10


def losses(rate_at, share_at, seconds, seed):
    """For each round's time, whether loss is named. Each end updates its counter at a pace of its own."""
    chance, direction = random.Random(seed), Direction()
    sent, received, named = [0.0], [0.0], {}
    for tick in range(seconds * TICKS_PER_S):
        frames = rate_at(tick / TICKS_PER_S) / TICKS_PER_S
        sent.append(sent[-1] + frames)
        received.append(received[-1] + frames * (1 - share_at(tick / TICKS_PER_S)))
    paces = [(chance.uniform(0.49, 0.51), chance.uniform(0, 0.5)) for _ in range(2)]
    for now in (n * ROUND_S for n in range(1, int(seconds / ROUND_S))):
        ticks = [round((now - (now - phase) % pace) * TICKS_PER_S) for pace, phase in paces]
        direction.add(Sample(now, int(sent[ticks[0]]), int(received[ticks[1] - 1])), "the same flows")
        named[now] = bool(direction.loss)
    return named


@pytest.mark.parametrize("shape", ["steady", "rising", "bursts", "steps"])
def test_late_counters_are_no_loss(shape):
    for seed in range(5):
        levels = [random.Random(f"{seed} {n}").choice([0, 1, 100, 10_000]) for n in range(300)]
        rate_at = {
            "steady": lambda _: 1000,
            "rising": lambda at: 10 * at**2,
            "bursts": lambda at, levels=levels: levels[int(at)],
            "steps": lambda at, levels=levels: levels[int(at / 7)],
        }[shape]
        assert not any(losses(rate_at, lambda _: 0, 300, seed).values())


@pytest.mark.parametrize(("share", "within_s"), [(1, 15), (0.1, 20), (0.05, 30), (0.015, 120)])
def test_loss_is_named_soon_and_ends_once(share, within_s):
    for seed in range(5):
        named = losses(lambda _: 500, lambda at: share * (130 <= at < 300), 440, seed)
        times = [now for now, is_named in named.items() if is_named]
        assert 130 < times[0] <= 130 + within_s
        assert 296 <= times[-1] < 420
        assert times == [now for now in named if times[0] <= now <= times[-1]]


def test_counters_that_start_again_or_are_other_flows_add_nothing():
    direction = Direction()
    for at, sent, received, flows in (
        (0, 500, 90, "p"),
        (2, 600, 190, "p"),
        (4, 700, 0, "q"),
        (6, 5, 50, "q"),
    ):
        direction.add(Sample(at, sent, received), flows)
    assert (direction.sent, direction.received, direction.loss) == (100, 100, None)
