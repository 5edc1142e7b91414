"""From the probes that ports have heard to the cables between them.

A bridge with static flows passes a probe on like any frame, so a port may hear one from several hops away.
But the port that passed it on has seen it leave. So it is second-hand wherever that port's own is heard too.
"""

from collections import defaultdict
from collections.abc import Iterable

from .survey import Survey


def neighbours(surveys: Iterable[Survey]) -> dict[str, set[str]]:
    """For the label of each port, the labels of those that it has heard first-hand, or that have heard it."""
    heard: dict[str, set[str]] = {}
    relays: dict[str, set[str]] = defaultdict(set)
    for survey in surveys:
        heard |= {survey.label(port.device): set() for port in survey.ports if not port.obstacle}
        for device, label, relayed in survey.probes:
            if relayed:
                relays[label].add(survey.label(device))
            else:
                heard[survey.label(device)].add(label)
    found: dict[str, set[str]] = {port: set() for port in heard}
    for port, labels in heard.items():
        for label in labels & heard.keys() - {port}:
            if not relays[label] & labels:
                found[port].add(label)
                found[label].add(port)
    return found
