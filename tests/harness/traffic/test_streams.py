"""When a stream's frames are sent."""

import csv

import pytest
from small_networks import wired

from gmanet import Stream, open_lab


def test_jitter_keeps_the_rate_and_the_order_and_differs_with_the_seed():
    one, other = (Stream.at_rate("a", "b", 0, 1514 * 8000, 1, jitter_seed=seed) for seed in (1, 2))
    times = [one.due_s(n) for n in range(1000)]
    assert [int(at_s * 1000 + 1e-9) for at_s in times] == list(range(1000))
    assert 400 < sum(at_s < other.due_s(n) for n, at_s in enumerate(times)) < 600


@pytest.mark.lab
@pytest.mark.untimed
def test_a_stream_stops_at_its_own_duration(tmp_path):
    short = Stream.at_rate("h1", "h2", 46, 20 * 1514 * 8, 0.5, start_s=0.2)
    with open_lab(wired("s1-s2", "h1@s1 h2@s2")) as lab:
        measured = lab.measure([short], 1.2)
    (outcome,) = measured.outcomes
    assert outcome.sent == outcome.received == short.frames_in(1.2) == 10
    measured.save_frames(tmp_path / "frames.csv")
    with (tmp_path / "frames.csv").open() as text:
        rows = list(csv.DictReader(text))
    assert [row["frame"] for row in rows] == list(map(str, range(10)))
    assert all(0.2 <= float(row["sent_s"]) <= float(row["arrived_s"]) for row in rows)
