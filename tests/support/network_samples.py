"""One small network in each input format, and shorthands for reading text as a file."""

import pytest

from gmanet.topologies import ImportOptions, ReadError, read_network

MBPS = 10**6

NETWORK_FILE = """\
version: 1
switches:
  zurich: {dpid: 7, position: [8.54, 47.37], ceiling: 80%}
  bern:
    policy:
      zurich: {geneva: 6Mbps, bank: 4Mbps}
      local: {zurich: 5Mbps}
  geneva: {weights: {bern: 2}, no_transit: [bern, basel]}
  basel: {policy: basel.csv}
hosts:
  exchange: {switch: zurich, capacity: 10Mbps, address: 10.0.0.2, port: 4}
  bank: {switch: bern, capacity: [10Mbps, 20Mbps], mac: "02:00:00:00:00:0A"}
  clearing: {switch: geneva, capacity: 10Mbps}
  port: {switch: basel, capacity: 10Mbps}
links:
  - {between: [zurich, bern], capacity: 10Mbps, ports: [2, 2]}
  - {between: [bern, geneva], capacity: &fast [40/3 Mbps, 10Mbps]}
  - {between: [geneva, basel], capacity: *fast, name: rhine}
paths:
  k: 2
  pairs: [[exchange, clearing], [bank, exchange], [port, clearing]]
  dscp: [46, 34]
  burst: 50ms
  min_burst: 64KiB
"""

POLICY_CSV = "Mbps,geneva,port\ngeneva,,2.5\nport,3,\n"

# All four are Zürich - St. Gallen at 2.5 Gbit/s, and St. Gallen - Genève twice at 10 Mbit/s.
GRAPHS = {
    "links.csv": "source,target,capacity (Mbps)\n"
    "Zürich,St. Gallen,2500\nSt. Gallen,Genève,10\nSt. Gallen,Genève,10.0\n",
    "graph.gml": """\
# drawn in 2024
graph [
  node [ id 0 label "Z&#252;rich" Longitude 8.5 Latitude 47.4 graphics [ x 1 ] ]
  node [ id 1 label "St. Gallen" ]
  node [ id 2 label "Gen&egrave;ve" ]
  edge [ source 2 target 1 LinkSpeed "10" LinkSpeedUnits "M" ]
  edge [ source 0 target 1 LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 2 capacity "10 Mbit/s" ]
]
""",
    "graph.graphml": """\
<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="n" for="node" attr.name="label"/>
  <key id="x" for="node" attr.name="Longitude"/>
  <key id="y" for="node" attr.name="Latitude"/>
  <key id="c" for="edge" attr.name="capacity_mbps"><default>10</default></key>
  <graph edgedefault="undirected">
    <node id="0"><data key="n">Zürich</data><data key="x">8.5</data><data key="y">47.4</data></node>
    <node id="1"><data key="n">St. Gallen</data></node>
    <node id="Genève"/>
    <edge source="0" target="1"><data key="c">2.5e3</data></edge>
    <edge source="1" target="Genève"/>
    <edge source="1" target="Genève"/>
  </graph>
</graphml>
""",
    "graph.json": """\
{"directed": false, "multigraph": true, "graph": {},
 "nodes": [{"id": 0, "name": "Zürich", "pos": [8.5, 47.4]}, {"id": "St. Gallen"}, {"id": "Gen\\u00e8ve"}],
 "links": [{"source": 0, "target": "St. Gallen", "bandwidth": "2.5G"},
           {"source": "St. Gallen", "target": "Genève", "capacity_bps": 1e7},
           {"source": "St. Gallen", "target": "Genève", "capacity_bps": 10000000}]}
""",
}

SAMPLES = {"network.yaml": NETWORK_FILE, **GRAPHS}


def read_text(folder, name, content, **options):
    """Save `content` (text or bytes) under this name, and read it."""
    if not (folder / "basel.csv").exists():
        (folder / "basel.csv").write_text(POLICY_CSV)
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_network(folder / name, ImportOptions(**options))


def refusal(folder, name, content, **options):
    """The message that refuses `content`, with file names relative to the folder."""
    with pytest.raises(ReadError) as caught:
        read_text(folder, name, content, **options)
    return str(caught.value).replace(f"{folder}/", "")


def cables(network):
    """Each link's ends and capacities."""
    return [(link.a, link.b, link.ab_bps, link.ba_bps) for link in network.links]
