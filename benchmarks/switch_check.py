"""`gmanet bridge --check` of a switch with three ports, in a network of 30 hosts and in one of 300.

    sudo python benchmarks/switch_check.py

Exits with 1 if the check from the switch's part takes longer in the larger network.
"""

import statistics
import sys
import tempfile

from gmanet import Host, Switch, build_network
from gmanet.harness.lab import Lab, open_idle_lab

GMANET = sys.executable, "-m", "gmanet.cli"
OPTIONS = "--bridge=br0", "--datapath=user", "--bfd-interval=0"
ROUNDS = 5
# What differs between two runs of the same check.
MOST_RATIO = 1.15


def run(lab: Lab, *argv: str) -> float:
    """The CPU seconds of a command and of all that it starts."""
    done = lab.run("spare", ["bash", "-c", 'TIMEFORMAT="%U %S"; time "$@"', "bash", *argv], timeout_s=300)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return sum(map(float, done.stderr.split()[-2:]))


def main() -> int:
    """Prints the median of each way."""
    spare, from_part = build_network([Switch("spare")], [], [Host("idle", "spare", 10**6, 10**6)]), []
    with open_idle_lab(spare) as lab, tempfile.NamedTemporaryFile() as part:
        for port in (1, 2, 3):
            run(lab, "ip", "link", "add", f"br0-eth{port}", "type", "veth")
        for hosts in (30, 300):
            # The generator's last switch has two links and a host.
            whole, own = (f"ba:{hosts},2", f"s{hosts}", "--scale=0.001"), (part.name, f"s{hosts}")
            run(lab, *GMANET, "bridge", *whole, "--export", part.name)
            run(lab, *GMANET, "bridge", *own, *OPTIONS, "--apply")
            part_s, whole_s = (
                statistics.median(
                    run(lab, *GMANET, "bridge", *way, *OPTIONS, "--check") for _ in range(ROUNDS)
                )
                for way in (own, whole)
            )
            print(f"{hosts} hosts: {part_s:.2f} s of CPU from the part, {whole_s:.2f} s from the network")
            from_part.append(part_s)
    print(f"from the part, 300 hosts take {from_part[1] / from_part[0]:.2f} times as long as 30")
    return int(from_part[1] > MOST_RATIO * from_part[0])


if __name__ == "__main__":
    sys.exit(main())
