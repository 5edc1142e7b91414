import pytest

from gmanet.allocation import Host, InputError, Link, Switch, build_network
from gmanet.topologies import ImportOptions
from gmanet.topologies.formats.demands import read_demands
from gmanet.topologies.parsing.source import Reading

NETWORK = build_network(
    [Switch("Zürich"), Switch("010")],
    [Link("Zürich", "010", 10**7, 10**7)],
    [Host("bank", "Zürich", 10**7, 10**7), Host("no", "010", 10**7, 10**7)],
)
EXPECTED = {("bank", "no"): 2_500_000, ("no", "bank"): 1_000_000}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "demands.csv").write_bytes(text.encode(encoding))
        return read_demands(tmp_path / "demands.csv", NETWORK, Reading(ImportOptions(**options)))

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("source,destination,rate\nbank,no,2.5Mbps\nno,bank,1Mbps\n", "utf-8"),
        ("Rate,To,From,Note\n2500 kbit/s,010,Zürich,x\n1M,bank,no,\n0,bank,bank,\n", "utf-8-sig"),
        ("Demands 2031\r\n\r\n SRC ;Dst;Demand (Mbit/s)\r\nZürich;no;2,5\r\n;;\r\nno;bank;1\r\n", "cp1252"),
        ("src;dst;Mbps\nbank;no;2,5\nno;bank;1\n", "utf-8"),
        ("source\ttarget\trate_bps\nbank\tno\t2500000\nno\tZürich\t1e6\n", "utf-16"),
    ],
)
def test_tables_as_people_save_them(read, text, encoding):
    assert read(text, encoding) == EXPECTED


def test_an_option_gives_the_unit(read):
    assert read("source,destination,rate\nbank,no,2.5\nno,bank,1\n", unit_bps=10**6) == EXPECTED


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("bank,no,5", "demands.csv:2: '5' has no unit"),
        ("bank,no,5MB", "demands.csv:2: '5MB': 'MB' may mean bytes or bits"),
        ("bank,no,-5Mbps", "demands.csv:2: '-5Mbps' is negative"),
        ("bank,no,1e30Mbps", "demands.csv:2: the rate is above the limit"),
        ("bank,no", "demands.csv:2: the row has no rate"),
        ("bnak,no,5Mbps", "demands.csv:2: unknown host 'bnak': did you mean 'bank'?"),
        ("bank,Zürich,5Mbps", "demands.csv:2: 'bank' is both source and destination"),
        (
            "bank,no,5Mbps\nZürich,no,1Mbps",
            "demands.csv:3: a second demand from 'bank' to 'no', after line 2",
        ),
        ("bank,no,0", "demands.csv: the table has no demand above 0"),
        ("bank,x,5Mbps\nno,bank,5", "2 problems:"),
    ],
)
def test_errors_name_the_line_and_the_cause(read, rows, message):
    with pytest.raises(InputError) as error:
        read(f"source,destination,rate\n{rows}\n")
    assert message in str(error.value)


def test_a_misspelled_column_gets_the_nearest(read):
    with pytest.raises(InputError, match="unknown column 'destnation': did you mean 'destination'"):
        read("source,destnation,rate\nbank,no,1Mbps\n")


@pytest.mark.parametrize(
    "text",
    [
        "Mbps,bank,no\nbank,0,2.5\nno,1,0\n",
        "Demands (Mbit/s)\n;010;Zürich;Total\nZürich;2,5;-;2,5\n010;;1;1\n",
        "    bank no\nbank 0 2.5M\nno 1M 0\n",
        "src,dst,bw\nbank,no,2.5Mbps\n# bank,no,9Mbps\nno,bank,1Mbps\n",
    ],
)
def test_matrices_and_other_headings(read, text):
    assert read(text) == EXPECTED


def test_the_diagonal_is_left_out_with_a_warning(tmp_path):
    (tmp_path / "d.csv").write_text(
        "source,destination,rate\nno,no,0\nbank,bank,9M\nbank,no,2.5M\nno,bank,1M\n"
    )
    warnings = []
    assert read_demands(tmp_path / "d.csv", NETWORK, Reading(warn=warnings.append)) == EXPECTED
    assert warnings == [f"{tmp_path}/d.csv:3: left out demands from a host to itself: 1"]


def test_a_row_without_a_rate_is_not_the_header_of_a_matrix(read):
    with pytest.raises(InputError, match=r":2: the row has no rate$"):
        read("source,destination,rate\nbank,no,\nno,bank,1Mbps\n")
