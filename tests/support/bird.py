"""Debian's BIRD as a neighbour on loopback."""

import socket
import subprocess

from dummy_switches import eventually


def free_port():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        return server.getsockname()[1]


class Bird:
    """AS `asn` at `address`, with one session to AS `our_asn` at `our_address`.

    The session's `settings` and its `import_filter` count from the next `announce`.
    """

    def __init__(
        self, folder, stack, asn, our_asn, password="a secret", address="127.0.0.2", our_address="127.0.0.1"
    ):
        self.port, self.our_port = free_port(), free_port()
        self.password, self.settings, self.import_filter = password, "", "all"
        self._stack, self._asns, self._addresses = stack, (asn, our_asn), (address, our_address)
        self._config, self._control = folder / f"bird{asn}.conf", folder / f"bird{asn}.ctl"
        self._process = None

    def announce(self, routes, *, recovering=False):
        """`routes` has each prefix's large communities, or statements of BIRD's filter language."""
        lines = {4: [], 6: []}
        for prefix, items in routes.items():
            steps = (each if isinstance(each, str) else f"bgp_large_community.add({each})" for each in items)
            added = "".join(f"{step}; " for step in steps)
            lines[6 if ":" in prefix else 4].append(f"route {prefix} blackhole {{ {added}}};")
        signing = f'password "{self.password}";' if self.password else ""
        channel = f"import {self.import_filter}; export where source = RTS_STATIC;"
        self._config.write_text(f"""
            router id 192.0.2.{self._addresses[0].rpartition(".")[2]};
            protocol device {{}}
            protocol static four {{ ipv4; {" ".join(lines[4])} }}
            protocol static six {{ ipv6; {" ".join(lines[6])} }}
            protocol bgp gmanet {{
                local {self._addresses[0]} port {self.port} as {self._asns[0]}; strict bind; multihop;
                neighbor {self._addresses[1]} port {self.our_port} as {self._asns[1]};
                {signing} graceful restart on; connect delay time 1; error wait time 1, 2; {self.settings}
                ipv4 {{ {channel} next hop address 192.0.2.2; }};
                ipv6 {{ {channel} next hop address 2001:db8::2; }};
            }}
        """)
        if self._process:
            assert "Reconfigur" in self.ask("configure")
            return
        argv = ["bird", "-f", "-c", self._config, "-s", self._control, *["-R"] * recovering]
        self._process = subprocess.Popen(argv)
        self._stack.callback(self.kill)
        eventually(self._control.exists, 10)

    def kill(self):
        """The next `announce` starts it again."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._control.unlink(missing_ok=True)
        self._process = None

    def ask(self, command):
        argv = ["birdcl", "-s", self._control, command]
        return subprocess.run(argv, capture_output=True, text=True, timeout=30).stdout

    def route(self, prefix):
        """All that it has from us for this prefix, or ""."""
        shown = self.ask(f"show route {prefix} all protocol gmanet")
        return shown if "BGP.as_path" in shown else ""
