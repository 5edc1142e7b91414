"""The random scripts, with lanes and drains in their files. `python -m simulator.lane_scripts FIRST LAST`."""

import logging
import random
import sys

from .scripts import failure, random_script, shrunk


def lane_script(seed):
    """Most files of a run have the same lanes, which its edits then resize, move and drain."""
    rng = random.Random(f"lanes {seed}")
    cables, *events = random_script(seed)
    links = [word for word in cables.split() if "-" in word]
    usual = f"lanes={seed % 5}"

    def kinds():
        """Every other run has express lanes, which its edits add, remove and make ordinary."""
        return rng.choice([" express=1", " express=1", " express=2", ""]) if seed % 2 else ""

    def more():
        lanes = rng.choice([usual, usual, usual, f"{usual}+50", f"{usual}+25", f"lanes={seed % 3}", ""])
        drain = rng.choice(["", "", f"drain={rng.choice(links)}", f"drain={rng.choice(links)[0]}"])
        return f" {lanes}{kinds()} {drain}"

    return [cables, *(line + more() if line.startswith(("reload", "restart")) else line for line in events)]


def try_lane_seeds(seeds):
    """Fails with the shortest script found for the first seed that fails."""
    for seed in seeds:
        if failure(lines := lane_script(seed)):
            lines = shrunk(lines)
            raise AssertionError("\n".join([f"# lane seed {seed}", *lines])) from failure(lines)


if __name__ == "__main__":
    logging.disable()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            try_lane_seeds([seed])
        except AssertionError as error:
            print(error, f"# {error.__cause__!r}\n", sep="\n", flush=True)
