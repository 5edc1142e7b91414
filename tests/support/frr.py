"""FRR's bgpd as a neighbour, without zebra. It needs `own_network`, as it takes no next hop on loopback."""

import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

from dummy_switches import eventually


class Frr:
    """AS `asn` at `address`, with one session to AS `our_asn` at `our_address`, all on BGP's own port."""

    def __init__(self, folder, stack, asn, our_asn, address, our_address):
        self._folder, self._stack, self._address, self.us = folder, stack, address, our_address
        self._head = f"""
            router bgp {asn}
             bgp router-id {address}
             no bgp ebgp-requires-policy
             no bgp network import-check
             neighbor {our_address} remote-as {our_asn}
             neighbor {our_address} update-source {address}
             neighbor {our_address} ebgp-multihop
             neighbor {our_address} timers connect 1
        """
        self.process = None

    def start(self, routes, *settings):
        """`routes` has the `set` clauses of each IPv4 prefix. `settings` are the session's."""
        lines = [self._head, *(f"neighbor {self.us} {each}" for each in settings)]
        lines += ["address-family ipv4 unicast", *(f"network {prefix}" for prefix in routes)]
        lines += [f"neighbor {self.us} route-map ours out", "exit-address-family", "exit"]
        lines += ["route-map ours deny 1000", "exit"]
        for n, (prefix, clauses) in enumerate(routes.items(), 1):
            lines += [f"ip prefix-list p{n} permit {prefix}", f"route-map ours permit {n}"]
            lines += [f"match ip address prefix-list p{n}", *(f"set {each}" for each in clauses), "exit"]
        folder, program = self._folder, Path(shutil.which("bgpd"))
        (folder / "bgpd.conf").write_text("\n".join(lines) + "\n")
        (folder / "bgpd.vty").unlink(missing_ok=True)
        # It keeps a folder in /var/tmp, which a kill would leave behind.
        argv = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /var/tmp && exec "$@"', "sh", program]
        argv += ["--no_zebra", "--skip_runas", "--listenon", self._address, "--vty_port", "0"]
        argv += ["-f", folder / "bgpd.conf", "-i", folder / "bgpd.pid", "--vty_socket", folder]
        self.process = subprocess.Popen(
            [*argv, "--log", f"file:{folder}/bgpd.log"],
            env=os.environ | {"LD_LIBRARY_PATH": str(program.parent)},
        )
        self._stack.callback(self.kill)
        eventually((folder / "bgpd.vty").exists, 30)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def ask(self, command):
        """Speaks as vtysh does, which itself starts only where FRR is installed."""
        with socket.socket(socket.AF_UNIX) as vty:
            vty.settimeout(30)
            vty.connect(str(self._folder / "bgpd.vty"))
            for line in ("enable", command):
                vty.sendall(line.encode() + b"\0")
                answer = b""
                while answer[-4:-1] != bytes(3):
                    answer += (more := vty.recv(2**16))
                    assert more, "bgpd has ended"
        return answer[:-4].decode()

    def route(self, prefix):
        """What it has from us for this prefix, or None."""
        paths = json.loads(self.ask(f"show bgp ipv4 unicast {prefix} json")).get("paths", ())
        return next((each for each in paths if each["peer"]["peerId"] == self.us), None)

    def session(self):
        return json.loads(self.ask(f"show bgp neighbors {self.us} json"))[self.us]
