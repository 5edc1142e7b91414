domain: {asn: 65002, router_id: 192.0.2.2, listen: "127.0.0.2:1179"}
switches:
  vienna: {dpid: 2, policy: {west: {clearing: 4Mbps}, clearing: {west: 4Mbps}}}
hosts:
  clearing: {switch: vienna, capacity: 10Mbps, address: 10.2.0.1}
neighbours:
  west: {switch: vienna, port: 2, capacity: 10Mbps, asn: 65001, peer: "127.0.0.1:1179", max_prefixes: 10}
