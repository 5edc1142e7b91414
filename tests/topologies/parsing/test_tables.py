import pytest

from gmanet.allocation import InputError
from gmanet.topologies.parsing.tables import read_table

COLUMNS = {"source": ("from",), "rate": ("demand",), "note": ()}


def rows(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    table = read_table(tmp_path / "t.csv", COLUMNS, optional=["note"])
    return [(row["source"], table.rate(row, "rate")) for row in table.rows]


@pytest.mark.parametrize(
    "text",
    [
        "source,rate\n010,2.5k\nb c,1250 bps",
        " SOURCE , Rate (kbit/s) \n010, 2.5\n b  c ,1.250\n",
        "from;DEMAND [KBPS]\n010;2,5\nb c;1,250\n",
        "Demands, March; draft\n\n;;\nfrom;rate in kbps\n;\n010;2,5\nb c;1,25\n;\n",
        'sep=;\nrate_kbps;other;source\n2,5;x;="010"\n1,25;"y;\nz";b c\n',
        "source\trateKbps\n010\t2.5\n# checked\nsource\trateKbps\nb c\t1.25\n",
        "source,rate\n-,kbit/s\n010,2.5\nb c,1.25\n,Total\n",
        'source|rate \uff08bps\uff09\n010|"2,500.0"\nb c|1 250\n',
    ],
)
def test_tables_as_saved(tmp_path, text):
    assert rows(tmp_path, text) == [("010", 2500), ("b c", 1250)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("source,rate\na,5\n", "t.csv:2: rate: '5' has no unit"),
        ("source;rate (kbps)\na;1.250\n", "t.csv:2: rate: '1.250' is ambiguous"),
        ("source\trate (kbps)\na\t1.250\n", "write 1250 or 1.2500"),
        ("source,rate (kbps)\n\na,2,5\n", "t.csv:3: 3 cells under 2 headings: put quotes around"),
        ("title\nsource,rtae\na,5M\n", "t.csv:2: unknown column 'rtae': did you mean 'rate'?"),
        ("a,5M\nb,6M\n", "t.csv:1: no column 'source' or 'rate'"),
        ("source,rate,demand\na,1M,2M\n", "both 'rate' and 'demand' could be the rate column"),
        ('source,rate,note\na,1M,"open\nb,2M,\n', "t.csv:2: a quote opens on this line"),
        (",,\n", "t.csv: the file is empty"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError) as caught:
        rows(tmp_path, text)
    assert cause in str(caught.value)
