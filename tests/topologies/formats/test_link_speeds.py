import pytest
from network_samples import MBPS, read_text, refusal


def gml(*edges):
    nodes = "".join(f"node [ id {n} ]\n" for n in range(len(edges) + 1))
    return (
        f"graph [ {nodes} {''.join(f'edge [ source {n} target {n + 1} {e} ]' for n, e in enumerate(edges))} ]"
    )


def speeds(tmp_path, *edges, **options):
    loaded = read_text(tmp_path, "g.gml", gml(*edges), **options)
    return [link.ab_bps / MBPS for link in loaded.network.links], "\n".join(loaded.warnings)


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("34 Mbps E3", 34),
        ("Lit fibre (10 Gbps)", 10_000),
        ("1-2.5 Gb/s", 1000),
        ("34/45 Mbit/s", 34),
        ("155 Mbps to 2.5 Gbps", 155),
        ("2x10GE", 10_000),
        ("> 45Mbps", 45),
        ("64k", 0.064),
        (".5 Gbps", 500),
        ("OC-192c", 9953.28),
        ("OC3/OC12", 155.52),
        ("4xSTM-16", 2488.32),
        ("DS-3", 44.736),
        ("T1", 1.544),
        ("Fast Ethernet", 100),
        ("E1 over 10G", 2.048),
        ("2.5G OC-48", 2500),
        ("10 Gigabit Ethernet", 10_000),
        ("1/2 STM-1", 77.76),
        ("100BASE-TX", 100),
        ("2 megabit", 2),
    ],
)
def test_a_label_gives_its_lowest_speed(tmp_path, label, mbps):
    found, warnings = speeds(tmp_path, f'LinkLabel "{label}"', "LinkSpeedRaw 4e10")
    assert found == [mbps, 40_000]
    assert f"a speed from their label: 1, as '{label}'" in warnings


@pytest.mark.parametrize("label", ["Dark Blue", "100m", "12 km", "e1", "Route 66", "10 Main Street"])
def test_other_labels_give_none(tmp_path, label):
    assert speeds(tmp_path, f'label "{label}"', default_capacity=MBPS)[0] == [1]


def test_numbered_links_are_not_carriers(tmp_path):
    assert speeds(tmp_path, 'label "E1"', 'label "E2"', default_capacity=MBPS)[0] == [1, 1]


def test_an_upper_bound_limits_the_fill(tmp_path):
    found, warnings = speeds(tmp_path, 'LinkLabel "< 100 Mb/s"', 'LinkLabel "up to 9G"', 'speed "1G"')
    assert found == [100, 1000, 1000]
    assert "only an upper bound, which may be slower than they are filled: 2" in warnings


def test_a_field_comes_before_a_label(tmp_path):
    edges = 'capacity "9M" label "1 Mbps"', 'LinkSpeedRaw 45e6 LinkLabel "34/45 Mbit/s"', 'capacity "OC-3"'
    found, warnings = speeds(tmp_path, *edges)
    assert found == [9, 45, 155.52]
    assert "allows less than the LinkSpeedRaw that was used: 1, as '34/45 Mbit/s'" in warnings


def test_a_yed_edge_label(tmp_path):
    text = """<graphml xmlns:y="y"><key id="g" for="edge"/><graph><node id="x"/><node id="y"/>
    <edge source="x" target="y"><data key="g"><y:PolyLineEdge><y:EdgeLabel>leased</y:EdgeLabel>
    <y:EdgeLabel>10 Mbps</y:EdgeLabel></y:PolyLineEdge></data></edge></graph></graphml>"""
    assert read_text(tmp_path, "g.graphml", text).network.links[0].ab_bps == 10 * MBPS


def test_a_guess_never_replaces_what_looks_like_a_speed(tmp_path):
    edges = 'line "10 Mbps"', 'capacity "1G"'
    assert "the field 'line' looks like the speed" in refusal(tmp_path, "g.gml", gml(*edges))
    assert speeds(tmp_path, *edges, capacity_field="line")[0] == [10, 10]
    assert "looks like a speed: 'line'" in speeds(tmp_path, *edges, default_capacity=MBPS)[1]


def test_an_unused_field_with_a_speeds_name_is_named(tmp_path):
    assert "looks like a speed: 'max_bw'." in speeds(tmp_path, 'capacity "1G" max_bw 7 dist 7')[1]


def test_a_unit_field_may_not_contradict_the_heading(tmp_path):
    text = "source,target,capacity (Mbps),unit\nx,y,100,{}\n"
    assert "and the unit 'kbps' disagree" in refusal(tmp_path, "g.csv", text.format("kbps"))
    assert read_text(tmp_path, "g.csv", text.format("Mbit/s")).network.links[0].ab_bps == 100 * MBPS


def test_a_unit_field_named_after_the_speed_counts_before_the_option(tmp_path):
    assert speeds(tmp_path, 'capacity 100 capacity_unit "kbps"', unit_bps=MBPS) == ([0.1], "")


def test_a_lower_rate_beside_the_zoos_is_named(tmp_path):
    assert "that was used: 1, as '10M'" in speeds(tmp_path, 'LinkSpeedRaw 1e9 capacity "10M"')[1]


def test_a_guess_never_replaces_a_speed_inside_another_field(tmp_path):
    edges = 'LabelGraphics [ text "10 Mbps" ]', 'capacity "1G"'
    assert "'LabelGraphics.text' looks like the speed" in refusal(tmp_path, "g.gml", gml(*edges))
    text = '{"nodes": ["x", "y"], "links": [{"source": "x", "target": "y", "properties": {"bw": "10M"}}]}'
    assert "'properties.bw' looks like the speed" in refusal(tmp_path, "g.json", text)
    loaded = read_text(tmp_path, "g.json", text, capacity_field="properties.bw")
    assert loaded.network.links[0].ab_bps == 10 * MBPS


@pytest.mark.parametrize("field", ['description "leased line, 10 Mbps"', "link_rate 10"])
def test_figures_on_a_filled_link_are_named(tmp_path, field):
    assert f"have figures in '{field.split()[0]}'" in speeds(tmp_path, field, 'capacity "1G"')[1]


def test_a_label_below_the_capacity_is_named(tmp_path):
    found, warnings = speeds(tmp_path, 'capacity "1G" label "10 Mbps"')
    assert found == [1000]
    assert "allows less than the capacity that was used: 1, as '10 Mbps'" in warnings
