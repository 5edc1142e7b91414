import pytest
from network_samples import CHAINS, MBPS, cables, read_text, refusal

from gmanet.allocation import InputError, make_plan
from gmanet.topologies import ImportOptions


def links(tmp_path, text, name="l.csv", **options):
    found = cables(read_text(tmp_path, name, text, **options).network)
    return [(a, b, forth / MBPS, back / MBPS) for a, b, forth, back in found]


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("has_suffix", [True, False])
def test_all_formats_give_the_same_chain(tmp_path, name, has_suffix):
    found = links(tmp_path, CHAINS[name], name if has_suffix else "chain")
    assert found == [("ash", "elm", 40, 40), ("elm", "oak", 10, 10)]


@pytest.mark.parametrize("names", ["node1 node2 node3", "a b c", "x a b", "1 2 3", "ash elm oak"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "  \t "])
@pytest.mark.parametrize("unit", ["Mbps", ""])
def test_the_first_link_is_not_taken_for_a_header(tmp_path, names, delimiter, unit):
    a, b, c = names.split()
    text = f"{a},{b},10{unit}\n{b},{c},20{unit}\n{c},{a},30{unit}\n".replace(",", delimiter)
    assert links(tmp_path, text, "l.txt", unit_bps=MBPS) == [(a, b, 10, 10), (a, c, 30, 30), (b, c, 20, 20)]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,capacity\nash,elm,10M\n# elm,oak,20M\n",
        "source,target,capacity\n#elm,oak,20M\n// elm,oak,20M\nash,elm,10M\n# a remark, with, many, commas\n",
        "# source,target,capacity\nash,elm,10M\n",
        "# source,target,old\nsource,target,capacity\nash,elm,10M\n",
        "#,source,target,capacity\n#1,ash,elm,10M\n",
        "# links from here to there\nash elm 10 Mbps # leased\n",
        "# source target capacity (Mbps)\nash elm 10\n",
        "source target capacity\nash elm 10Mbps\n",
        "Our links\nash,elm,10M,leased\n",
        "source,target,cap\nash,elm,10Mbps\n",
    ],
)
def test_one_link_among_comments_and_titles(tmp_path, text):
    assert links(tmp_path, text, "l.txt") == [("ash", "elm", 10, 10)]


@pytest.mark.parametrize(
    "text", ["1 2\n3 4\n", "ash elm\nelm oak\n", "a,b\nx,y\ny,z\n", "a,b,km\na,b,1\nb,c,2\n"]
)
def test_links_without_speeds(tmp_path, text):
    assert len(links(tmp_path, text, "l.txt")) == 2


@pytest.mark.parametrize(
    "text",
    [
        ",A,B,C,D\nA,0,10,0,20\nB,10,0,30,0\nC,0,30,0,40\nD,20,0,40,0\n",
        "Backbone\nfrom/to;a;b;c;d\nA;-;10;;20\nB;;-;30\nC;;;-;40\nD\nAs of May\n",
        "  A  B  C  D\nA 0 10  0 20\nB 10 0 30  0\nC 0 30  0 40\nD 20 0 40  0\n",
    ],
)
def test_a_matrix(tmp_path, text):
    expected = [("A", "B", 10, 10), ("A", "D", 20, 20), ("B", "C", 30, 30), ("C", "D", 40, 40)]
    assert links(tmp_path, text, unit_bps=MBPS) == expected
    assert "--rate-unit" in refusal(tmp_path, "l.csv", text)


def test_a_matrix_has_a_speed_for_each_direction_or_none(tmp_path):
    assert links(tmp_path, "Mbps,0,1\n0,0,7\n1,3,0\n") == [("0", "1", 7, 3)]
    assert links(tmp_path, ",x,y\nx,0,1\ny,1,0\n", default_capacity=5 * MBPS) == [("x", "y", 5, 5)]


BOTH_WAYS = "source,target,capacity\nash,elm,100M\nelm,ash,20M\n"


def test_a_type_column_says_what_opposite_rows_are(tmp_path):
    text = "Source,Target,Type,capacity\nash,elm,Directed,100M\nelm,ash,Directed,20M\n"
    assert links(tmp_path, text) == [("ash", "elm", 100, 20)]
    assert len(links(tmp_path, text.replace("Directed", "Undirected"))) == 2


def test_an_option_says_what_opposite_rows_are(tmp_path):
    assert links(tmp_path, BOTH_WAYS, opposite_rows="directions") == [("ash", "elm", 100, 20)]
    assert [link[2:] for link in links(tmp_path, BOTH_WAYS, opposite_rows="links")] == [(100, 100), (20, 20)]
    with pytest.raises(InputError, match="did you mean 'links'"):
        ImportOptions(opposite_rows="link")


def test_opposite_rows_in_doubt_get_no_more_than_either_reading(tmp_path):
    def allocations(choice):
        network = read_text(tmp_path, "l.csv", BOTH_WAYS, opposite_rows=choice).network
        return [path.allocation_bps for path in make_plan(network).paths]

    assert links(tmp_path, BOTH_WAYS) == [("ash", "elm", 20, 20)]
    assert "--opposite-rows" in read_text(tmp_path, "l.csv", BOTH_WAYS).warnings[0]
    for default, *readings in zip(*map(allocations, (None, "directions", "links")), strict=True):
        assert 0 < default <= min(readings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\nb,c\n", "l.csv:1: this row may be the header or a link from 'a' to 'b'"),
        ("u,v\n1,2\n", "l.csv:1: this row may be the header or a link from 'u' to 'v'"),
        ("node1,node2,fibre\nnode2,node3,radio\n", "l.csv:1: this row may be the header or a link"),
        (
            "id,start,end,capacity\n1,ash,elm,10M\n",
            "l.csv:1: no column 'source' or 'target' among 'id', 'start'",
        ),
        ("id,start,end,capacity\n1,A,B,10M\n2,B,C,10M\n", "l.csv:1: no column 'source' or 'target'"),
        ("A,B,C\n0,10,0\n10,0,30\n0,30,0\n", "l.csv:1: this may be a matrix or a list"),
        (",A,B,C\nX,1,2,3\nY,4,5,6\n", "l.csv:1: this may be a matrix or a list"),
        ("3 2\n1 2 10M\n2 4 10M\n1 4 10M\n", "l.csv:1: this row may be the header or a link from '3' to '2'"),
        ("1,ash,elm,10M\n", "l.csv:1: cannot tell which of"),
        ("0,10,0\n10,0,30\n0,30,0\n", "l.csv:1: this may be a matrix or a list"),
        ("ash,elm,1M\nelm,oak,1M,2M\n", "l.csv:2: 4 cells, but line 1 has 3"),
        (
            "Mbps,A,B,X\nA,0,1,1\nB,1,0,1\nC,1,1,0\n",
            "l.csv:1: this is a matrix, but the column 'X' has no row",
        ),
    ],
)
def test_what_is_ambiguous_gets_a_message(tmp_path, text, cause):
    assert refusal(tmp_path, "l.csv", text).startswith(cause)


@pytest.mark.parametrize("names", ["x y z", "1 2 3"])
def test_a_row_without_a_speed_is_not_the_header_of_a_matrix(tmp_path, names):
    a, b, c = names.split()
    text = f"source,target,capacity\n{a},{b},\n{a},{c},10Mbps\n{b},{c},20Mbps\n"
    assert links(tmp_path, text) == [(a, b, 10, 10), (a, c, 10, 10), (b, c, 20, 20)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n1 3 10\n2 3 20\n", "a matrix or a list"),
        ("source,target,capacity\nx,y,100/20 Mbps\n", "a fraction or two speeds"),
        ("source,target,capacity\nx,y,100/1\n", "a fraction or two speeds"),
        ("Capacities in kbps\nsource,target,capacity\nx,y,10\n", "the title says 'kbps'"),
        ("source,target,capacity,Einheit\nx,y,10,kbps\n", "'Einheit' says 'kbps'"),
    ],
)
def test_a_list_with_two_readings_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        links(tmp_path, text, unit_bps=MBPS)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n1 0 10\n2 10 0\n",
        "Capacities in Mbps\nsource,target,capacity\n1,2,10\n",
        "Our 100 Gbps backbone\nsource,target,capacity\n1,2,10\n",
        "source,target,capacity\n1,2,10M\n;2,3,10M\n",
    ],
)
def test_a_table_with_one_reading_is_read(tmp_path, text):
    assert links(tmp_path, text, unit_bps=MBPS) == [("1", "2", 10, 10)]
