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

DOMAIN_FILE = """\
domain: {asn: 65001, router_id: 192.0.2.1, listen: "192.0.2.1:179"}
switches:
  zurich: {weights: {west: 2}}
  bern: {}
hosts:
  bank: {switch: bern, capacity: 1Gbps, address: 10.1.0.1, prefixes: [10.0.0.0/15]}
links: [{between: [zurich, bern], capacity: 10Gbps, ports: [1, 3]}]
neighbours:
  west:
    switch: zurich
    port: 3
    capacity: 10Gbps
    asn: AS65002
    peer: 192.0.2.2
    password_file: west.key
    burst: 200ms
    accept: [10.2.0.0/16, "2001:db8::/32"]
    max_prefixes: 50
  east: {switch: bern, capacity: 1Gbps, asn: 4200000001, peer: "[2001:db8::2]:1179", listen: "2001:db8::1"}
"""

ADDRESSED_FILE = """\
mtu: 9000
switches: {a: {buffer: 12MB}}
hosts:
  bank:
    switch: a
    capacity: 10Mbps
    address: 10.0.0.1
    address6: 2001:DB8:0::1
    prefixes:
      - 10.1.0.0/16
      - 2001:db8:1::/48
      - 10.2.0.7
  uplink: {switch: a, capacity: 10Mbps, address6: "fd00::2", prefixes: [0.0.0.0/0, "::/0", 10.1.2.0/24]}
paths:
  min_burst: 20kB
  traffic:
    - {tcp: 5432}
    - {udp: [5060, 5061]}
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

# Each has ash - elm at 40 Mbit/s and elm - oak at 10 Mbit/s.
CHAINS = {
    "matrix.csv": "Mbps,ash,elm,oak\nash,0,40,0\nelm,40,0,10\noak,0,10,0\n",
    "spaces.txt": "# two links\nash elm 40Mbps\nelm oak 10 Mbit/s\n",
    "networkx.edgelist": "ash elm {'capacity_mbps': 40}\nelm oak {'km': 3, 'capacity_mbps': 10.0}\n",
    "directions.csv": "Source,Target,Type,Label\nash,elm,Directed,40-80 Mb/s\n"
    "elm,ash,Directed,2x40M\nelm,oak,Undirected,Fibre (10 Mbps)\n",
    "indexed.json": """{"nodes": [{"name": "ash"}, {"name": "elm"}, {"name": "oak"}],
 "links": [{"source": 0, "target": 1, "capacitymbps": 40},
           {"source": 1, "target": 2, "capacitymbps": 10}]}""",
    "sndlib.txt": """\
?SNDlib native format; type: network; version: 1.0
# three trees
META (
  unit = MBITPERSEC
)
NODES (
  ash ( 8.50 47.40 )
  elm ( 7.40 46.90 )
  oak
)
LINKS (
  L1 ( ash elm ) 40.00 0.00 0.00 0.00 ( 155.00 3.00 )
  L2 ( elm oak ) 0.00 0.00 1.00 0.00 ( 622.00 2.00 10.00 9.00 )
)
DEMANDS (
  D1 ( ash oak ) 1 1.50 UNLIMITED
  D2 ( ash oak ) 2 0.25 3
  D3 ( oak elm ) 1 3.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 L2 )
  )
)
""",
    "sndlib.xml": """\
<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes>
   <node id="ash"><coordinates><x>8.5</x><y>47.4</y></coordinates></node>
   <node id="elm"><coordinates><x>7.4</x><y>46.9</y></coordinates></node>
   <node id="oak"/>
  </nodes>
  <links>
   <link id="L1"><source>ash</source><target>elm</target>
    <preInstalledModule><capacity>40.0</capacity><cost>0.0</cost></preInstalledModule></link>
   <link id="L2"><source>elm</source><target>oak</target><additionalModules>
    <addModule><capacity>622.0</capacity></addModule><addModule><capacity>10.0</capacity></addModule>
   </additionalModules></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>ash</source><target>oak</target><demandValue> 2.0 </demandValue></demand>
  <demand id="D3"><source>oak</source><target>elm</target><demandValue>3.0</demandValue></demand>
 </demands>
</network>
""",
}

AS_RELATIONSHIPS = (
    "# source:topology|BGP|20240101\n64500|64502|-1\n64501|64502|-1\n64502|64503|0|bgp\n64502|64504|-1\n"
)

MINIEDIT = """\
{"version": "2", "application": {"ipBase": "10.9.0.0/16"}, "controllers": [],
 "hosts": [{"number": "4", "opts": {"hostname": "left", "nodeNum": 4}, "x": "1.0", "y": "2.0"},
           {"number": "5", "opts": {"hostname": "right", "ip": "10.9.1.1/16", "nodeNum": 5}}],
 "switches": [{"number": "1", "opts": {"hostname": "s1", "switchType": "default", "controllers": ["c0"]}},
              {"number": "2", "opts": {"hostname": "s2", "dpid": "00000000000000a2"}}],
 "links": [{"src": "s1", "dest": "s2", "opts": {"bw": 10, "delay": "5ms"}},
           {"src": "left", "dest": "s1", "opts": {"bw": 20}},
           {"src": "s2", "dest": "right", "opts": {}}]}
"""

# Two hosts on each edge switch, and unequal speeds.
SCRIPT = """\
from mininet.topo import Topo

class Dumbbell(Topo):
    def build(self, core=8):
        middle = self.addSwitch("s7")
        for n, bw in ((1, core), (2, 12)):
            edge = self.addSwitch(f"s{n}", dpid=f"a{n}")
            self.addLink(edge, middle, port1=9, bw=bw, delay="2ms")
            self.addLink(self.addHost(f"a{n}", ip=f"10.1.0.{n}/24"), edge, bw=5)
            self.addLink(edge, self.addHost(f"b{n}"), bw=2.5)

topos = {"dumbbell": Dumbbell}
"""

SAMPLES = {
    "domain.yaml": DOMAIN_FILE,
    "network.yaml": NETWORK_FILE,
    "addressed.yaml": ADDRESSED_FILE,
    **GRAPHS,
    **CHAINS,
    "as-rel.txt": AS_RELATIONSHIPS,
    "drawing.mn": MINIEDIT,
    "script.py:dumbbell": SCRIPT,
}


def read_text(folder, name, content, **options):
    """Save `content` (text or bytes) under this name, and read it. A script's name ends in `:TOPOLOGY`."""
    name, _, topology = name.partition(":")
    if not (folder / "basel.csv").exists():
        (folder / "basel.csv").write_text(POLICY_CSV)
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_network(
        f"{folder / name}:{topology}" if topology else folder / name, ImportOptions(**options)
    )


def refusal(folder, name, content, **options):
    """The message that refuses `content`, with file names relative to the folder."""
    with pytest.raises(ReadError) as caught:
        read_text(folder, name, content, **options)
    return str(caught.value).replace(f"{folder}/", "")


def cables(network):
    """Each link's ends and capacities."""
    return [(link.a, link.b, link.ab_bps, link.ba_bps) for link in network.links]
