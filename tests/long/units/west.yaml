domain: {asn: 65001, router_id: 192.0.2.1, listen: "127.0.0.1:1179"}
switches:
  zurich: {policy: {bank: {east: 6Mbps}, east: {bank: 6Mbps}}}
hosts:
  bank: {switch: zurich, capacity: 10Mbps, address: 10.1.0.1}
neighbours:
  east: {switch: zurich, port: 2, capacity: 10Mbps, asn: 65002, peer: "127.0.0.2:1179", max_prefixes: 10}
