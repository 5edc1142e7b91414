"""Linux hosts with MAC addresses, subnets and IPv6 of their own, on Open vSwitch."""

import pytest
from real_hosts import check_addresses, check_own_mac, check_refusals, check_under_a_flood, offices_lab

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab():
    with offices_lab() as opened:
        yield opened


def test_subnets_and_ipv6_share_one_guarantee_with_no_controller(lab):
    check_addresses(lab)


def test_refused_frames_are_counted_by_port_and_cause(lab):
    check_refusals(lab)


def test_a_flood_starves_neither_the_answers_nor_the_questions(lab):
    check_under_a_flood(lab)


def test_a_host_with_another_mac_address_is_found_and_remembered_by_its_switch(lab):
    check_own_mac(lab)
