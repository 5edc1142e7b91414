"""What measuring the network's health adds to the CPU time of an idle controller.

    python benchmarks/idle.py [NETWORK [SECONDS]]

The switches are bridges of one Open vSwitch, with cabled dummy ports. The baselines are the second release,
which measured nothing, and this controller without its rounds. Exits with 1 if it takes more than 1.5 times
as much as either.
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from dummy_switches import switches_and_controller
from install import cpu_s
from release import GMANET, SECOND, environment, python, report

from gmanet.topologies import load_network

_WITHOUT_ROUNDS = """
from gmanet.cli.main import main
from gmanet.controller.watch import Watch
Watch.run = lambda _: None
main()
"""
# For the first read after an install, and the first rounds, which all ask.
_SETTLING_S = 12


def main(source: str = "ba:128,2", seconds: str = "32") -> int:
    network, shares = load_network(source), {}
    programs = {
        SECOND: ("env", f"PYTHONPATH={environment(SECOND)['PYTHONPATH']}", *python(*GMANET)),
        "without the rounds": python("-c", _WITHOUT_ROUNDS),
        "this checkout": python(*GMANET),
    }
    with switches_and_controller() as (ovs, controller):
        ovs.build(network)
        for name, program in programs.items():
            controller.start(source=source, program=program)
            ovs.point(network.switch_by_name, f"tcp:{controller.listen}")
            while "all switches hold" not in controller.log():
                time.sleep(0.5)
            time.sleep(_SETTLING_S)
            pids = controller.process.pid, ovs.vswitchd.pid
            before = list(map(cpu_s, pids))
            time.sleep(float(seconds))
            ours, theirs = (
                (cpu_s(pid) - then) / float(seconds) for pid, then in zip(pids, before, strict=True)
            )
            print(f"{name}: the controller takes {ours:.1%} of a core, and ovs-vswitchd {theirs:.1%}")
            shares[name] = ours
        print(f"problems: {controller.status()['problems']}")
    now = shares.pop("this checkout")
    return not report(*((f"% of {name}", 100 * now / share, "<=", 150) for name, share in shares.items()))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
