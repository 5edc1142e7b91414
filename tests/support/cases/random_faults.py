"""Faults that nobody listed: something is done to one class of packets at one port of a switch."""

import random
from typing import NamedTuple

TOOLS, DEEDS = ("openflow", "tc", "nft"), ("drop", "rewrite", "copy", "misdirect")
COOKIE = "cookie=0xbad"


class Packets(NamedTuple):
    """A class. None stands for any. `protocol` is udp, tcp, icmp or arp."""

    version: int
    protocol: str | None
    dscp: int | None
    source: str | None
    port: int | None


class Fault(NamedTuple):
    """OpenFlow takes the packets as they come in at `port`, and the others as they leave by it."""

    tool: str
    deed: str
    switch: str
    port: int
    other_port: int
    packets: Packets
    variant: int

    def plant(self, lab):
        """Returns whether this machine could."""
        if self.tool == "openflow":
            lab.ofctl(self.switch, "add-flow", f"{COOKIE},priority=9000,{self._flow()}")
            script = "ovs-appctl revalidator/wait"
        else:
            here, there = (lab.device(self.switch, port) for port in (self.port, self.other_port))
            script = (self._tc if self.tool == "tc" else self._nft)(here, there)
        return lab.run(self.switch, ["sh", "-ec", script]).returncode == 0

    def remove(self, lab):
        lab.ofctl(self.switch, "del-flows", f"{COOKIE}/-1")
        device = lab.device(self.switch, self.port)
        script = (
            f"nft delete table netdev fault; tc qdisc del dev {device} clsact; ovs-appctl revalidator/wait"
        )
        lab.run(self.switch, ["sh", "-c", script])

    def _flow(self):
        version, protocol, dscp, source, port = self.packets
        six = "6" * (version == 6)
        fields = [f"in_port={self.port}", f"{protocol}{six}" if protocol else "ipv6" if six else "ip"]
        fields += [f"ip_dscp={dscp}"] * (dscp is not None) + [f"{protocol}_dst={port}"] * bool(port)
        fields += [f"{'ipv6' if six else 'nw'}_src={source}"] * bool(source)
        # A foreign flow cannot hand a packet back to its own table. So it goes on as best it can.
        onward = f"goto_table:{4 if protocol == 'arp' else 1 if self.port < 3 else 3}"
        rewrites = ["set_field:2->arp_op"] if protocol == "arp" else ["mod_nw_ttl:3", "set_field:0->ip_dscp"]
        rewrites += [f"set_field:77->{protocol}_src"] * (protocol in ("tcp", "udp"))
        actions = {
            "drop": "drop",
            "rewrite": f"{rewrites[self.variant % len(rewrites)]},{onward}",
            "copy": f"output:{self.other_port},{onward}",
            "misdirect": f"output:{self.other_port}",
        }
        return f"{','.join(fields)},actions={actions[self.deed]}"

    def _tc(self, here, there):
        version, protocol, dscp, source, port = self.packets
        ip = "ip" if version == 4 else "ip6"
        number = {"udp": 17, "tcp": 6, "icmp": 1 if version == 4 else 58}.get(protocol)
        fields = [
            "u32 0 0",
            *[f"{ip} protocol {number} 0xff"] * bool(number),
            *[f"{ip} src {source}"] * bool(source),
        ]
        fields += [f"{ip} dport {port} 0xffff"] * bool(port)
        if dscp is not None:
            fields.append(f"{'ip dsfield' if version == 4 else 'ip6 priority'} {dscp << 2:#x} 0xfc")
        action = {
            "drop": "mirred egress redirect dev lo",  # Not every kernel has the action `drop`.
            "rewrite": f"pedit munge offset {4 * (self.variant % 16)} u8 set 7",
            "copy": f"mirred egress mirror dev {there}",
            "misdirect": f"mirred egress redirect dev {there}",
        }[self.deed]
        kind = "arp" if protocol == "arp" else "ip" if version == 4 else "ipv6"
        matches = " ".join(f"match {field}" for field in fields)
        return (
            f"tc qdisc add dev {here} clsact; tc filter add dev {here} egress protocol {kind} u32 {matches} "
            f"action {action}"
        )

    def _nft(self, here, there):
        version, protocol, dscp, source, port = self.packets
        ip = "ip" if version == 4 else "ip6"
        ttl = "ip ttl set 3" if version == 4 else "ip6 hoplimit set 3"
        fields = [f"ether type {'arp' if protocol == 'arp' else ip}"]
        if protocol not in (None, "arp"):
            name = "icmpv6" if (protocol, version) == ("icmp", 6) else protocol
            fields.append(f"{'ip protocol' if version == 4 else 'ip6 nexthdr'} {name}")
        fields += [f"{ip} dscp {dscp}"] * (dscp is not None) + [f"{ip} saddr {source}"] * bool(source)
        fields += [f"@nh,{8 * (22 if version == 4 else 42)},16 {port}"] * bool(port)
        action = {
            "drop": "drop",
            "rewrite": f"@th,{16 * (self.variant % 50)},16 set 0x1234" if self.variant % 4 else ttl,
            "copy": f'dup to "{there}"',
            "misdirect": f'fwd to "{there}"',
        }[self.deed]
        chain = f'type filter hook egress device "{here}" priority 0; {" ".join(fields)} {action};'
        return f"nft 'table netdev fault {{ chain fault {{ {chain} }}; }}'"


def random_fault(seed, network):
    """For a network whose hosts have both versions of IP, and ports 1 and 2 of their switches."""
    chance = random.Random(seed)
    switch = chance.choice(network.switches).name
    ports = chance.sample([out.port for out in network.interfaces[switch]], 2)
    protocol = chance.choice([None, None, "udp", "udp", "tcp", "icmp", "arp"])
    version, host = chance.choice([4, 6]), chance.choice(network.hosts)
    packets = Packets(
        version,
        protocol,
        chance.choice([None, 0, 46, 46, 10]),
        chance.choice([None, None, host.address if version == 4 else host.address6]),
        chance.choice([None, chance.randrange(1, 2**16)]) if protocol in ("udp", "tcp") else None,
    )
    if protocol == "arp":
        packets = Packets(4, "arp", None, None, None)
    return Fault(chance.choice(TOOLS), chance.choice(DEEDS), switch, *ports, packets, chance.randrange(1000))
