# Three senders on switch a, and a server on b. The way over c has the same guarantees as the direct link.
version: 1
switches:
  a:
    policy:
      office: {b: 4Mbps, c: 4Mbps}
      phone: {b: 2Mbps, c: 2Mbps}
      attacker: {b: 1Mbps, c: 1Mbps}
      b: {office: 2Mbps, phone: 1Mbps, attacker: 1Mbps}
      c: {office: 2Mbps, phone: 1Mbps, attacker: 1Mbps}
  b:
    policy:
      a: {server: 7Mbps}
      c: {server: 7Mbps}
      server: {a: 4Mbps, c: 4Mbps}
  c:
    policy:
      a: {b: 7Mbps}
      b: {a: 4Mbps}
links:
  - {between: [a, b], capacity: 10Mbps}
  - {between: [a, c], capacity: 10Mbps}
  - {between: [c, b], capacity: 10Mbps}
hosts:
  office: {switch: a, capacity: 30Mbps}
  phone: {switch: a, capacity: 30Mbps}
  attacker: {switch: a, capacity: 30Mbps}
  server: {switch: b, capacity: 30Mbps}
paths:
  pairs: [[office, server], [server, office], [phone, server], [server, phone], [attacker, server], [server, attacker]]
