import random
from fractions import Fraction

import pytest

from gmanet.allocation import InputError
from gmanet.topologies.parsing.quantities import (
    exact_rate_text,
    parse_bytes,
    parse_rate,
    parse_seconds,
    parse_share,
)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "10Mbps",
            "10 Mbit/s",
            "10mbit",
            "10M",
            "0.01Gbps",
            "0,01 Gbps",
            " 10  Mb/s ",
            "10 MBIT/S",
            "10MBPS",
        ),
        *("10\xa0Mbps", "1e7bps", "1E+07 bit/s", "10'000 kbps", "10 000 kbit/s", "10,000,000bps", ".01G"),
        *("10.000.000 bps", "10,000.0k", "10.000,0 k", "30/3 Mbps", "+10 Mbits/sec", "\uff11\uff10M"),
    ],
)
def test_spellings_of_ten_megabit(text):
    assert parse_rate(text) == 10_000_000


def test_rates_are_exact():
    assert parse_rate("0.1bps") == Fraction(1, 10)
    assert parse_rate("40/3 Gbps") == Fraction(40 * 10**9, 3)
    assert parse_rate("0") == 0


def test_a_written_unit_wins_over_the_default():
    assert [parse_rate(text, unit=1000) for text in ("5", "5M")] == [5000, 5_000_000]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("10", "'10' has no unit: add bps"),
        ("10MB", "'MB' may mean bytes or bits"),
        ("10 MB/s", "may mean bytes or bits"),
        ("10MBps", "may mean bytes or bits"),
        ("10 Mbytes/s", "may mean bytes or bits"),
        ("10 Mibit/s", "is not a unit of rate"),
        ("-5Mbps", "is negative"),
        ("1,250 Mbps", "is ambiguous: ',' may mark thousands or decimals; write 1250 or 1.250"),
        ("1,25,0 Mbps", "misplaced separator"),
        ("2 10G", "misplaced separator"),
        ("34/45/0 Mbps", "is not a unit of rate"),
        ("1/0 Mbps", "is not a rate"),
        ("fast", "'fast' is not a rate such as 10Mbps"),
        ("inf", "is not a rate"),
        ("1e999999999bps", "is not a unit of rate"),
        ("9" * 5000 + "bps", "is not a rate"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError) as caught:
        parse_rate(text)
    assert cause in str(caught.value)


def test_three_decimals_follow_the_known_decimal_mark():
    assert parse_rate("1.250M") == parse_rate("1,250M", decimal=",") == 1_250_000
    with pytest.raises(InputError, match="write 1250 or 1,250"):
        parse_rate("1.250M", decimal=",")


def test_written_rates_read_back_exactly():
    rng = random.Random(1)
    for _ in range(500):
        rate = Fraction(rng.randrange(10 ** rng.randint(1, 16)), rng.choice([1, 3, 8, 1000, 10**20, 997]))
        assert parse_rate(exact_rate_text(rate)) == rate
    assert exact_rate_text(Fraction(40 * 10**9, 3)) == "40/3 Gbps"
    assert exact_rate_text(2_500_000) == "2.5Mbps"


def test_other_quantities():
    assert parse_share("80 %") == parse_share("0.8") == Fraction(4, 5)
    assert parse_seconds("100ms") == parse_seconds("0.1 s") == Fraction(1, 10)
    assert [parse_bytes(text) for text in ("3028B", "64kB", "64 KiB")] == [3028, 64000, 65536]


@pytest.mark.parametrize(
    ("parse", "text"),
    [(parse_share, "80"), (parse_seconds, "100"), (parse_bytes, "64"), (parse_bytes, "64kb")],
)
def test_other_quantities_need_a_clear_unit(parse, text):
    with pytest.raises(InputError, match=f"'{text}' is not a"):
        parse(text)
