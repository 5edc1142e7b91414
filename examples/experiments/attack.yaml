# A transfer and a call, through an attack that copies their marking and then a cut link.
# Run it with: ./run gmanet experiment examples/experiments/attack.yaml
network: triangle.yaml
scale: 1
duration: 15s
flows:
  transfer: {from: office, to: server, kind: tcp}             # its path has 4 Mbps
  call: {from: phone, to: server, kind: udp, rate: 1.9Mbps}   # its path has 2 Mbps
  attack: {from: attacker, to: server, kind: udp, rate: 20Mbps, start: 5s, stop: 13s, paced: false}
events:
  - {at: 9s, down: [a, b]}
schemes: [gma, priority, best-effort]
