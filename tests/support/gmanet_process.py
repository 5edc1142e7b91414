"""Running the real command, as a user would."""

import json
import subprocess
import sys

GMANET = [sys.executable, "-m", "gmanet.cli"]


def gmanet(*args, **options):
    return subprocess.run([*GMANET, *map(str, args)], capture_output=True, text=True, timeout=600, **options)


def verify_json(*args):
    """The exit code and result of `gmanet verify --json`."""
    done = gmanet("verify", "--json", *args)
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)


def verify_passes(*args):
    """The result of a run that passed, checked against its own frame counts."""
    return check_passed(*verify_json(*args))


def check_passed(code, result):
    """As `verify_passes`, for a run that is over."""
    assert (code, result["verdict"]) == (0, "pass"), result["summary"]
    for scenario in result["scenarios"]:
        assert scenario["paths"]
        if scenario["name"] != "control":
            protected = [path for path in scenario["paths"] if path["compliant"] and not path["affected"]]
            assert all(0 < path["sent"] == path["received"] for path in protected)
            assert not any(link["guaranteed_drops"] for link in scenario["links"])
    return result


def busiest_link(result):
    """The utilization of the busiest link between switches in the first scenario."""
    links = result["scenarios"][0]["links"]
    return max(link["utilization"] for link in links if link["from"][0] == link["to"][0] == "s")
