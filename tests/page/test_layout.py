import math
from itertools import combinations

import pytest

from gmanet.allocation import Host, Link, Switch, build_network
from gmanet.page.layout import is_on_map, layout
from gmanet.topologies import load_network


def chain(*positions):
    switches = [Switch(f"s{n}", position=position) for n, position in enumerate(positions)]
    return build_network(
        switches, [Link(f"s{n - 1}", f"s{n}", 10**6, 10**6) for n in range(1, len(switches))]
    )


def closest(points):
    return min(math.dist(a, b) for a, b in combinations(points, 2))


def test_north_is_up_and_east_is_right():
    lisbon, oslo, athens = layout(chain((-9, 39), (11, 60), (24, 38)))
    assert lisbon[0] < oslo[0] < athens[0]
    assert oslo[1] < lisbon[1] < athens[1]


def test_a_switch_without_coordinates_lies_between_its_neighbours():
    west, middle, east = layout(chain((0, 50), None, (10, 50)))
    assert west[0] < middle[0] < east[0]


def test_switches_at_one_site_are_drawn_apart():
    assert closest(layout(chain(*[(8, 47)] * 6, (9, 48)))) > 40


def test_one_far_site_does_not_squeeze_the_rest():
    xs = [x for x, _ in layout(chain(*[(n, 50) for n in range(12)], (-120, 50)))]
    assert max(xs) - min(xs[:-1]) > (max(xs) - xs[-1]) / 2


def test_coordinates_that_say_nothing_are_not_used():
    assert not is_on_map(chain((0, 0), (0, 0), (0, 0)))
    assert not is_on_map(chain((0, 0), (1, 1), None, None, None))


@pytest.mark.parametrize("source", ["ba:3,1", "ba:16,1", "ba:110,2"])
def test_no_switch_hides_another(source):
    points = layout(load_network(source))
    assert closest(points) > 25
    assert points == layout(load_network(source))


def test_switches_without_links():
    network = build_network([Switch(name) for name in "abc"], [], [Host("h", "a", 10**6, 10**6)])
    assert closest(layout(network)) > 40
