import pytest
from network_samples import NETWORK_FILE, read_text, refusal


@pytest.mark.parametrize(
    "sheet",
    [
        ",geneva,port\ngeneva,0,2.5Mbps\nport,3M,-\n",
        "from / to (Mbit/s);geneva;port\r\ngeneva;;2,5\r\nport;3;\r\n",
        "Basel, in Mbps;;\n;;\n; GENEVA ;Local\ngeneva;0;2,5\n;;\nlocal;3;0\n",
        "Policy,\nSaved,2024-05-01\n\n,,geneva (Gbps),port [kbps]\n,geneva,,2500\n,port,0.003,\n",
        "Mbps\trhine\tport\nport\t3\nrhine\t\t2.5\n",
        "Mbps,geneva,port,Total,Notes\ngeneva,,2.5,2.5,agreed\nport,3,,3,\nTotal,3,2.5,5.5,\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sheets_as_saved(tmp_path, sheet, encoding):
    (tmp_path / "basel.csv").write_bytes(sheet.encode(encoding))
    policy = read_text(tmp_path, "n.yaml", NETWORK_FILE).network.switch_by_name["basel"].policy
    assert policy.entries_bps == {("rhine", "port"): 2_500_000, ("port", "rhine"): 3_000_000}


@pytest.mark.parametrize(
    ("sheet", "line", "cause"),
    [
        (",geneva,port\ngeneva,,2\n", 2, "from 'geneva' to 'port': '2' has no unit"),
        ("MB/s,geneva,port\ngeneva,,2\n", 2, "may mean bytes or bits"),
        ("Mbps,geneva,prot\ngeneva,,2\n", 1, "unknown interface 'prot': did you mean 'port'?"),
        ("Mbps,geneva,port\ngeneva,,2\nprot,1\n", 3, "unknown interface 'prot'"),
        ("Mbps,geneva,port\ngeneva,,2\nport,6,6\n", 3, "row 'port' sums to 12 Mbps"),
        ("Mbps,geneva,port\ngeneva,,2\ngeneva,,1\n", 3, "the row 'geneva' is repeated from line 2"),
        ("Mbps,port,port\ngeneva,1,2\n", 1, "the column 'port' is repeated"),
        ("Mbps,port,local\ngeneva,1,2\n", 1, "is given twice, under different names"),
        ("Mbps,geneva,port\ngeneva,,2,5\nport,3,0\n", 2, "4 cells under 3 headings"),
        ("Mbps,,port\ngeneva,1,2\n", 2, "'1' is in a column without a name"),
        ("Mbps,geneva,port\n", 1, "expected a matrix"),
    ],
)
def test_errors_point_into_the_sheet(tmp_path, sheet, line, cause):
    (tmp_path / "basel.csv").write_text(sheet)
    message = refusal(tmp_path, "n.yaml", NETWORK_FILE)
    assert message.startswith(f"basel.csv:{line}: ")
    assert cause in message
