"""The keys of the network file that the bounds read: `buffer`, `delay` and `failure_bounds`."""

from fractions import Fraction

import pytest

from gmanet import ReadError, dump_network, load_network

TEXT = """switches:
  a: {{buffer: {buffer}}}
  b:
links:
  - {{between: [a, b], capacity: 1Gbps, delay: {delay}}}
paths: {{failure_bounds: {failures}}}
"""


def load(tmp_path, buffer="1.5GB", delay="250us", failures="No"):
    (tmp_path / "net.yaml").write_text(TEXT.format(buffer=buffer, delay=delay, failures=failures))
    return load_network(tmp_path / "net.yaml")


def test_they_are_read_and_written_back(tmp_path):
    network = load(tmp_path)
    assert [switch.buffer_bytes for switch in network.switches] == [1_500_000_000, None]
    assert network.links[0].delay_s == network.scaled(2).links[0].delay_s == Fraction(1, 4000)
    assert network.paths.failure_bounds is False
    (tmp_path / "again.yaml").write_text(dump_network(network))
    assert load_network(tmp_path / "again.yaml") == network


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"buffer": "12Mb"}, ":2: switch 'a': buffer: '12Mb' is not a size in bytes, as a small b"),
        ({"buffer": "1000000"}, ":2: .*it has no unit"),
        ({"buffer": "1XB"}, ":2: .*the unit 'XB' is unknown"),
        ({"buffer": "3000.5B"}, ":2: .*not a whole number of bytes"),
        ({"buffer": "0B"}, ":2: .*a full frame has to fit"),
        ({"delay": "2"}, ":5: .*delay: '2' is not a time"),
        ({"delay": "-2ms"}, ":5: .*is negative"),
        ({"delay": "1e9s"}, ":5: .*the delay must be from 0 to 3600s"),
        ({"failures": "maybe"}, ":6: .*neither true nor false"),
    ],
)
def test_a_bad_value_gets_its_line(tmp_path, given, words):
    with pytest.raises(ReadError, match=words):
        load(tmp_path, **given)
