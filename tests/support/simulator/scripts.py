"""Runs as text: one event a line. `python -m simulator.scripts FIRST LAST` tries those seeds.

The first line is `cables …` (see `files`), and each other one is a method of `Player` with its words. After
the last, all faults end, and the switches must come into sync.
"""

import gc
import logging
import random
import sys
from itertools import permutations

import networkx as nx

from . import files
from .oracle import Fault, Oracle
from .packets import packet
from .switch import REFUSALS
from .world import Simulator

# Enough for a half-open connection to be given up, or for a start and a whole change of policy.
_REST_S = 12


class Player:
    def __init__(self, *cables):
        self._cables = cables
        self.simulator = Simulator(*files.cabled(cables), tick_s=0.25)
        self._oracle, self._emptied_unseen, self._inherited = Oracle(self.simulator), set(), set()

    def restart(self, *file):
        self._new_controller()
        self.simulator.restart(self._file(file))

    def reload(self, *file):
        simulator = self.simulator
        simulator.reload(self._file(file)) if simulator.supervisors else self.restart(*file)

    def kill(self):
        self.simulator.kill()

    def wait(self, seconds):
        self.simulator.wait(float(seconds))

    def work(self, messages):
        self.simulator.work(int(messages))

    def slow(self, name, messages_a_tick):
        self.simulator.slow[name] = int(messages_a_tick)

    def away(self, name):
        """This alone breaks no promise, unless the controller has yet to read the switch."""
        lines = self.simulator.lines.values()
        was_read = any(line.name == name and not line.supervisor.starting for line in lines)
        (self.simulator if was_read else self._fault()).disconnect(name)
        self._oracle.excuse_absent(self.simulator.network, self.simulator.away)

    def back(self, name):
        self.simulator.connect(name)

    def empty(self, name):
        self._fault().empty(name)
        self._emptied_unseen.add(name)

    def off(self, name, how=""):
        self._fault().power_off(name, silently=how == "silently")

    def on(self, name):
        self._fault().power_on(name)

    def cut(self, link):
        self._fault().set_down(self.simulator.cut | self._links(link))

    def mend(self, link):
        self._fault().set_down(self.simulator.cut - self._links(link))

    def refuse(self, name, what):
        self._fault().switches[name].refuses.add(what)

    def meters(self, name, most):
        """The switch has room for fewer than it says."""
        self._fault().switches[name].most_meters = int(most)

    def heal(self, name):
        """All faults of the switch end."""
        switch = self.simulator.switches[name]
        switch.refuses, switch.most_meters = set(), switch.stated_meters
        self.simulator.slow.pop(name, None)
        self.back(name)
        if name in self.simulator.off:
            self.on(name)

    def rest(self):
        """With time to spare, hosts reach each other wherever sound switches and links join them.

        Nothing can tell that a switch out of reach has lost its rules, if its links stayed up.
        """
        simulator = self.simulator
        if not simulator.supervisors:
            self._new_controller()
            simulator.restart()
        simulator.slow.clear()
        simulator.settle(_REST_S)
        simulator.run(simulator.timing.cache_wait_s)
        if simulator.in_sync and simulator.network.switch_by_name.keys() & (simulator.away | simulator.off):
            raise Fault("wrongly in sync", "a switch is out of reach")
        self._emptied_unseen &= simulator.away
        self._inherited = self._ending_at(simulator.away) & self._inherited
        excused = self._ending_at(self._emptied_unseen) | self._inherited
        promise = self._sound() == simulator.switches.keys()
        self._oracle.rest(self._joined(simulator.network), excused, promise=promise)

    def delivered(self, src, dst):
        self._oracle.rest({(src, dst), (dst, src)}, set(), promise=False)

    def guaranteed(self, route):
        """Marked packets from the host of the first switch take this route, through a meter."""
        src, dst = (self.simulator.cabled.host_by_name[f"h{name}"] for name in (route[0], route[-1]))
        seen = self.simulator.trace(src, packet(src, dst, 46))
        if ("".join(hop.switch for hop in seen.hops), len(seen.meters), set(seen.queues)) != (route, 1, {1}):
            raise Fault("not guaranteed", seen)

    def finish(self):
        for name in self.simulator.switches:
            self.heal(name)
        simulator = self._fault() if self.simulator.cut else self.simulator
        simulator.set_down(())
        if not simulator.supervisors:
            simulator.restart()
        simulator.settle()
        self._oracle.check_converged()

    def _file(self, words):
        config = files.config(self._cables, words)
        self._oracle.new_file(config.compiler.plan, self._joined(config.compiler.plan.network))
        self._oracle.excuse_absent(config.compiler.plan.network, self.simulator.away)
        return config

    def _new_controller(self):
        """It cannot know what an absent switch carries, so it may move paths off it, or keep a dead route."""
        if self.simulator.away:
            self._fault()
        self._inherited = self._ending_at(self.simulator.away)

    def _ending_at(self, switches):
        return {(probe, end) for probe, end in self._oracle.ends() if end in switches} if switches else set()

    def _fault(self):
        self._oracle.withdraw_promises()
        return self.simulator

    def _links(self, ends):
        return {n for n, link in enumerate(self.simulator.cabled.links) if f"{link.a}-{link.b}" == ends}

    def _sound(self):
        simulator = self.simulator
        willing = (
            n for n, s in simulator.switches.items() if not s.refuses and s.most_meters == s.stated_meters
        )
        return set(willing) - simulator.away - simulator.off

    def _joined(self, network):
        """The pairs of hosts that this file's links join, over switches that take their flows."""
        simulator, graph = self.simulator, nx.Graph()
        taking = (
            name for name, switch in simulator.switches.items() if not {"flows", "new-flows"} & switch.refuses
        )
        graph.add_nodes_from(network.switch_by_name.keys() & set(taking) - simulator.away - simulator.off)
        for index, link in enumerate(simulator.cabled.links):
            if link in network.links and simulator.is_up(index) and link.a in graph and link.b in graph:
                graph.add_edge(link.a, link.b)
        parts = (
            [host.name for host in network.hosts if host.switch in part]
            for part in nx.connected_components(graph)
        )
        return {pair for hosts in parts for pair in permutations(hosts, 2)}


def play(lines):
    """Raises an `AssertionError` at the first thing that is wrong."""
    (_, *cables), *events = (words for line in lines if (words := line.partition("#")[0].split()))
    player = Player(*cables)
    for verb, *words in events:
        getattr(player, verb)(*words)
    player.finish()
    return player.simulator


def failure(lines):
    """Garbage is collected once a run. Left to itself, that looks at all cached files again and again."""
    gc.disable()
    try:
        play(lines)
    except Exception as error:
        return error
    finally:
        gc.collect(0)
        gc.enable()
    return None


def shrunk(lines):
    """A failing script without every line, and every word of a file, that the failure can spare."""

    def kind(script):
        error = failure(script)
        return error and getattr(error, "kind", type(error))

    wanted = kind(lines)
    while simpler := next((script for script in _simpler(lines) if kind(script) == wanted), None):
        lines = simpler
    return lines


def _simpler(lines):
    for size in (8, 3, 1):
        for start in range(len(lines) - size, 1, -1):
            yield lines[:start] + lines[start + size :]
    for n, line in enumerate(lines):
        for word in line.split():
            if word == "repair" or word.startswith(("k=", "dscp=", "without=")):
                yield [*lines[:n], line.replace(f" {word}", ""), *lines[n + 1 :]]


_CABLES = (
    "a-b b-c",
    "a-b b-c c-a",
    "a-b b-c b-d",
    "a-b a-b b-c",
    "a-b b-c c-a c-d hosts=abd",
    "a-b b-c c-d d-a",
    "a-b b-c c-d d-e e-a hosts=ac ports=600",
)
_CALM = {"reload": 6, "restart": 4, "kill": 1, "slow": 1, "rest": 1}
_FAULTS = {
    "away": 5,
    "back": 3,
    "empty": 2,
    "off": 2,
    "cut": 3,
    "mend": 2,
    "refuse": 2,
    "meters": 1,
    "heal": 4,
}


def random_script(seed):
    """A quarter of the runs have no fault but restarts and slow switches, so that promises last."""
    rng = random.Random(seed)
    cables = rng.choice(_CABLES)
    links = [word for word in cables.split() if "-" in word]
    names = sorted(set("".join(links)) - {"-"})
    left_out = f"without={links[-1]}", f"without={names[-1]}", f"without={links[0]}", "without=hb"

    def file():
        policy = rng.choice(["", "random=1", "dense=1", "greedy=1", "greedy=2", "greedy=3"])
        return " ".join(
            filter(None, (policy, rng.choice(["", "", "k=2", "k=2 dscp=47", rng.choice(left_out)])))
        )

    words = {
        "reload": file,
        "restart": file,
        "slow": lambda: f"{rng.choice(names)} {rng.choice([10, 40])}",
        "off": lambda: rng.choice(names) + rng.choice(["", " silently"]),
        "refuse": lambda: f"{rng.choice(names)} {rng.choice(list(REFUSALS))}",
        "meters": lambda: f"{rng.choice(names)} {rng.randrange(3)}",
        **dict.fromkeys(("cut", "mend"), lambda: rng.choice(links)),
        **dict.fromkeys(("kill", "rest"), str),
    }

    def missed_change():
        name = rng.choice(names)
        own = [link for link in dict.fromkeys(links) if name in link]
        change = f"{rng.choice(['reload', 'restart'])} {file()}", f"wait {rng.choice([2.5, 3.5, 6, 8])}"
        return [f"away {name}", *(f"cut {link}" for link in own), *change, *(f"mend {link}" for link in own)]

    def other_switches():
        some = rng.sample(names, rng.randrange(1, len(names)))
        moves = (f"{'back' if name in some else 'away'} {name}" for name in names)
        return [*moves, *[f"empty {some[0]}"] * (rng.random() < 0.5), f"restart {file()}", "wait 2"]

    # Single faults seldom add up to a switch with another policy's rules, so these do it on purpose.
    sequences = {"missed change": missed_change, "other switches": other_switches}
    events = _CALM if seed % 4 == 0 else _CALM | _FAULTS | dict.fromkeys(sequences, 3)
    lines = [f"cables {cables}{rng.choice(['', ' repair'])}", f"restart {file()}"]
    lines += ["rest"] * (rng.random() < 0.9)
    for verb in rng.choices(list(events), list(events.values()), k=rng.randrange(3, 10)):
        lines += (
            sequences[verb]()
            if verb in sequences
            else [f"{verb} {words.get(verb, lambda: rng.choice(names))()}"]
        )
        lines += [f"wait {rng.choice([0.25, 1, 1.25, 2.5, 3.5, 6])}"] * (rng.random() < 0.6)
        lines += [f"work {rng.choice([3, 10, 30, 100])}"] * (rng.random() < 0.4)
    return [line.strip() for line in (*lines, *["rest"] * (rng.random() < 0.5))]


def try_seeds(seeds):
    """Fails with the shortest script found for the first seed that fails."""
    for seed in seeds:
        if failure(lines := random_script(seed)):
            lines = shrunk(lines)
            raise AssertionError("\n".join([f"# seed {seed}", *lines])) from failure(lines)


if __name__ == "__main__":
    logging.disable()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            try_seeds([seed])
        except AssertionError as error:
            print(error, f"# {error.__cause__!r}\n", sep="\n", flush=True)
