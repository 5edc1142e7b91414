"""Debian's BIRD as a neighbour on loopback."""

import socket
import subprocess

from dummy_switches import eventually


def free_port():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        return server.getsockname()[1]


class Bird:
    """AS `asn` at 127.0.0.2, with one session to AS `our_asn` at 127.0.0.1."""

    def __init__(self, folder, stack, asn, our_asn, password="a secret"):
        self.port, self.our_port = free_port(), free_port()
        self._folder, self._stack, self._asns, self.password = folder, stack, (asn, our_asn), password
        self._process = None

    def announce(self, routes):
        """`routes` has each prefix's large communities."""
        lines = {4: [], 6: []}
        for prefix, communities in routes.items():
            added = "".join(f"bgp_large_community.add({each}); " for each in communities)
            lines[6 if ":" in prefix else 4].append(f"route {prefix} blackhole {{ {added}}};")
        (self._folder / "bird.conf").write_text(f"""
            router id 192.0.2.2;
            protocol device {{}}
            protocol static four {{ ipv4; {" ".join(lines[4])} }}
            protocol static six {{ ipv6; {" ".join(lines[6])} }}
            protocol bgp gmanet {{
                local 127.0.0.2 port {self.port} as {self._asns[0]}; strict bind; multihop;
                neighbor 127.0.0.1 port {self.our_port} as {self._asns[1]};
                password "{self.password}"; graceful restart on; connect delay time 1; error wait time 1, 2;
                ipv4 {{ import all; export where source = RTS_STATIC; next hop address 192.0.2.2; }};
                ipv6 {{ import all; export where source = RTS_STATIC; next hop address 2001:db8::2; }};
            }}
        """)
        if self._process:
            assert "Reconfigur" in self.ask("configure")
            return
        argv = ["bird", "-f", "-c", self._folder / "bird.conf", "-s", self._folder / "bird.ctl"]
        self._process = subprocess.Popen(argv)
        self._stack.callback(self._process.wait)
        self._stack.callback(self._process.kill)
        eventually((self._folder / "bird.ctl").exists, 10)

    def ask(self, command):
        argv = ["birdcl", "-s", self._folder / "bird.ctl", command]
        return subprocess.run(argv, capture_output=True, text=True, timeout=30).stdout
