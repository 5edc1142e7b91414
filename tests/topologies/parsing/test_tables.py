import pytest

from gmanet.allocation import Host, InputError, Switch, build_network
from gmanet.topologies.formats.demands import read_demands

NETWORK = build_network(
    [Switch("s")], [], [Host(name, "s", 10**9, 10**9) for name in ("010", "b c", "a", "b", "sink")]
)


def rows(tmp_path, text):
    """The source and rate of each row, read as demands."""
    (tmp_path / "t.csv").write_text(text)
    return [(src, rate) for (src, _), rate in read_demands(tmp_path / "t.csv", NETWORK).items()]


@pytest.mark.parametrize(
    "text",
    [
        "to,source,rate\nsink,010,2.5k\nsink,b c,1250 bps",
        "to, SOURCE , Rate (kbit/s) \nsink,010, 2.5\nsink, b  c ,1.250\n",
        "to;from;DEMAND [KBPS]\nsink;010;2,5\nsink;b c;1,250\n",
        "Demands, March; draft\n\n;;\nto;from;rate in kbps\n;\nsink;010;2,5\nsink;b c;1,25\n;\n",
        'sep=;\nrate_kbps;other;source;to\n2,5;x;="010";sink\n1,25;"y;\nz";b c;sink\n',
        "to\tsource\trateKbps\nsink\t010\t2.5\n# checked\nto\tsource\trateKbps\nsink\tb c\t1.25\n",
        "to,source,rate\n-,-,kbit/s\nsink,010,2.5\nsink,b c,1.25\n,,Total\n",
        'to|source|rate \uff08bps\uff09\nsink|010|"2,500.0"\nsink|b c|1 250\n',
    ],
)
def test_tables_as_saved(tmp_path, text):
    assert rows(tmp_path, text) == [("010", 2500), ("b c", 1250)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("to,source,rate\nsink,a,5\n", "t.csv:2: '5' has no unit"),
        ("to;source;rate (kbps)\nsink;a;1.250\n", "t.csv:2: '1.250' is ambiguous"),
        ("to\tsource\trate (kbps)\nsink\ta\t1.250\n", "write 1250 or 1.2500"),
        ("to,source,rate (kbps)\n\nsink,a,2,5\n", "t.csv:3: 4 cells under 3 headings: put quotes around"),
        ("title\nto,source,rtae\nsink,a,5M\n", "t.csv:2: unknown column 'rtae': did you mean 'rate'?"),
        ("sink,a,5M\nsink,b,6M\n", "t.csv:1: no column 'source' or 'destination' or 'rate'"),
        ("to,source,rate,demand\nsink,a,1M,2M\n", "both 'rate' and 'demand' could be the rate column"),
        ('to,source,rate,note\nsink,a,1M,"open\nsink,b,2M,\n', "t.csv:2: a quote opens on this line"),
        (",,\n", "t.csv: the file is empty"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError) as caught:
        rows(tmp_path, text)
    assert cause in str(caught.value)
