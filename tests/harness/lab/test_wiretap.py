"""Which of the messages on the wire count as changes."""

import pytest

from gmanet.controller.openflow.wire import encode_changes
from gmanet.enforcement import Change, Group, Layout, Meter
from gmanet.enforcement.pipeline import GROUP_IDS
from gmanet.harness.lab.daemons.wiretap import _count_changes


@pytest.mark.parametrize("verb", ["add", "replace", "remove"])
def test_our_groups_and_meters_count_and_those_of_applications_do_not(verb):
    def count(rule):
        return _count_changes(bytearray(encode_changes([Change(verb, rule)])))

    all_groups = 0xFFFF_FFFC
    assert [count(Group(number, ())) for number in (GROUP_IDS[2], all_groups, 7)] == [1, 1, 0]
    assert [count(Meter(number, 100, 10)) for number in (Layout.meter_ids[0], 7)] == [1, 0]
