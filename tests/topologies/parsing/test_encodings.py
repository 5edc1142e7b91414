import pytest
from network_samples import GRAPHS, SAMPLES, read_text, refusal

CITY = "Пермь"
LINKS = f"source,target,capacity\n{CITY},b,1G\n"


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, name, encoding, line_end):
    text = SAMPLES[name].replace("zurich", "zürich")
    saved = text.replace("\n", line_end).encode(encoding)
    assert read_text(tmp_path, name, saved).network == read_text(tmp_path, name, text).network


def test_a_guessed_code_page_is_told(tmp_path):
    (warning,) = read_text(tmp_path, "l.csv", GRAPHS["links.csv"].encode("cp1252")).warnings
    assert "read as Windows-1252; if 'Zürich' is misspelled" in warning


def test_other_code_pages_have_to_be_named(tmp_path):
    saved = LINKS.encode("cp1251")
    assert "line 2 is not valid utf-8: save the file as UTF-8, or name" in refusal(tmp_path, "l.csv", saved)
    assert read_text(tmp_path, "l.csv", saved, encoding="cp1251").network.switches[0].name == CITY
    assert "unknown encoding 'russian'" in refusal(tmp_path, "l.csv", saved, encoding="russian")


def test_xml_declares_its_code_page(tmp_path):
    text = GRAPHS["graph.graphml"].replace("?>", ' encoding="ISO-8859-2"?>').replace("Genève", "Łódź")
    assert read_text(tmp_path, "g.graphml", text.encode("iso-8859-2")).network.switches[2].name == "Łódź"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (GRAPHS["links.csv"].encode() + "Zürich,Bern,1\n".encode("cp1252"), "line 5 is not valid utf-8"),
        (b"PK\x03\x04....", "save the sheet as CSV"),
        (b"\x1f\x8b\x08", "unpack it"),
        (b"source,target\na\x00,b\n", "not a text file"),
        (b"\xef\xbb\xbf \n", "the file is empty"),
    ],
)
def test_refusals(tmp_path, content, cause):
    assert cause in refusal(tmp_path, "l.csv", content)
