"""The experiment file. Every mistake that can be known without a lab is reported here, all at once.

The file is read first, and then bound to each of its networks: see `binding.py`.
"""

import os
import re
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

import numpy
import yaml

from ...allocation import InputError
from ...allocation.errors import WrongTypeError, quoted, unknown
from ...allocation.model.names import name_fault
from ...devices.checks.bfd import Bfd
from ...topologies.parsing.fields import Fields, parse_boolean, parse_name, parse_positive
from ...topologies.parsing.quantities import parse_rate, parse_seconds, parse_share
from ...topologies.parsing.source import Reading, Source, open_source
from ...topologies.parsing.tree import Node, one_or_more
from ...topologies.parsing.yaml_tree import parse_yaml
from ..options import Scale, check_scale, parse_scale
from .binding import LINK_ACTIONS, Binder, WrittenEvent, WrittenFlow
from .description import KINDS, SCHEMES, Event, Experiment, Flow, Settings

_KEYS = (
    *("network", "duration", "flows", "events", "schemes", "repeat", "seed"),
    *("interval", "buffer", "scale", "bfd_interval", "datapath"),
)
_KIND_OF_KEY = {"rate": "udp", "congestion": "tcp", "every": "ping"}
_FLOW_KEYS = ("from", "to", "kind", "start", "stop", "marked", "dscp", "paced", *_KIND_OF_KEY)
_ACTIONS = (*LINK_ACTIONS, "reload", "kill_controller", "start_controller", "run")
_MOST_SECONDS, _MOST_POINTS, _MOST_REPEATS, _MOST_NETWORKS = 3600, 20_000, 1000, 50
# The lab's own pace would take ten seconds to notice a silent link.
_BFD_FOR_SILENCE_S = 0.1


def read_experiment(source: str | os.PathLike[str] | Mapping[str, Any], scale: Scale = None) -> Experiment:
    """The experiment in a file, or in a mapping with its keys. `scale` replaces the file's own.

    Bad input raises `ReadError`, with every error at once.
    """
    check_scale(scale)
    warnings: list[str] = []
    reading = Reading(warn=warnings.append)
    if isinstance(source, Mapping):
        file, folder = Source(reading, "experiment", _as_yaml(source)), Path()
    elif isinstance(source, str | os.PathLike):
        file, folder = open_source(Path(source), reading), Path(source).parent
    else:
        raise WrongTypeError("the experiment", "a file's name or a mapping", source)
    fields, root = Fields(file), parse_yaml(file)
    if isinstance(root.value, dict) and {"switches", "links"} & root.value.keys():
        file.fail(0, "this is a network, not an experiment: name it as the `network` of one")
    top = fields.record(root, "the file", _KEYS, required=("network", "duration", "flows"))
    settings = _settings(fields, top)
    flows = list(_flows(fields, top.get("flows"), settings.duration_s))
    events = sorted(_events(fields, top.get("events"), settings.duration_s), key=lambda each: each.event.at_s)
    if settings.bfd_interval_s is None and any(each.event.action == "silence" for each in events):
        settings = replace(settings, bfd_interval_s=_BFD_FOR_SILENCE_S)
    if scale is not None:  # As a float, so that 1 and 1.0 name the same runs.
        settings = replace(settings, scale="max" if scale == "max" else float(scale))
    schemes = _distinct(fields, top.get("schemes"), "schemes", _choice("scheme", SCHEMES))
    first = fields.value(top.get("seed"), "seed", _whole(2**31), 1)
    seeds = range(first, first + fields.value(top.get("repeat"), "repeat", _whole(_MOST_REPEATS), 1))
    networks = _distinct(fields, top.get("network"), "network", _network_name)
    if len(networks) > _MOST_NETWORKS:
        file.fail(top["network"].line, f"network: one figure holds at most {_MOST_NETWORKS} networks")
    binder = Binder(file, folder, settings, flows, events)
    cases = tuple(case for name, line in networks.items() for case in binder.cases(name, line, seeds))
    reading.raise_errors()
    files = {str(path): digest for path, digest in reading.files.items()}
    chosen = tuple(schemes or SCHEMES)
    return Experiment(Path(file.name).name, file.text, files, tuple(warnings), settings, chosen, cases)


def _as_yaml(keys: Mapping[str, Any]) -> str:
    class Dumper(yaml.SafeDumper):
        """Also takes paths, and the kin of plain values, such as numpy's numbers or a `defaultdict`."""

    def as_plain(kind: type, plain: Callable[[Any], object]) -> None:
        Dumper.add_multi_representer(kind, lambda dumper, value: dumper.represent_data(plain(value)))

    as_plain(Path, str)
    as_plain(dict, dict)
    as_plain(numpy.generic, numpy.generic.item)
    try:
        return yaml.dump(dict(keys), Dumper=Dumper, sort_keys=False, allow_unicode=True)
    except yaml.representer.RepresenterError as error:
        raise WrongTypeError(
            "each value of an experiment", "text, a number, a list or a dict", error.args[1]
        ) from None


def _settings(fields: Fields, top: Mapping[str, Node]) -> Settings:
    duration_s = fields.value(top.get("duration"), "duration", _time(1, _MOST_SECONDS), _MOST_SECONDS)
    usual_s = next(step for step in (0.25, 0.5, 1, 2, 5, 10) if duration_s / step <= 360)
    least_s = max(0.01, duration_s / _MOST_POINTS) if "duration" in top else 0.01
    datapath: Literal["user", "kernel"] = "user"
    if fields.value(top.get("datapath"), "datapath", _choice("datapath", ("user", "kernel")), "") == "kernel":
        datapath = "kernel"
    return Settings(
        duration_s,
        fields.value(top.get("interval"), "interval", _time(least_s, duration_s), usual_s),
        fields.value(top.get("scale"), "scale", parse_scale, None),
        fields.value(top.get("buffer"), "buffer", _time(0.001, 10), None),
        fields.value(top.get("bfd_interval"), "bfd_interval", _bfd_interval, None),
        datapath,
    )


def _flows(fields: Fields, node: Node | None, duration_s: float) -> Iterator[WrittenFlow]:
    if node and node.value == {}:
        fields.source.error(node.line, "flows: name at least one")
    for name, child in fields.mapping(node, "flows").items():
        what, error = f"flow {quoted(name)}", fields.source.error
        own = fields.record(child, what, _FLOW_KEYS, required=("from", "to", "kind"))

        def value(
            key: str, parse: Callable[[str], Any], otherwise: Any, own: Any = own, what: str = what
        ) -> Any:
            return fields.value(own.get(key), f"{what}, {key}", parse, otherwise)

        kind, marked = value("kind", _choice("kind", KINDS), ""), value("marked", parse_boolean, True)
        for key, needed in _KIND_OF_KEY.items():
            if kind and key in own and kind != needed:
                error(own[key].line, f"{what}: {key!r} is for {needed} flows, and this one is {kind}")
        if kind == "udp" and "rate" not in own:
            error(child.line, f"{what}: a udp flow needs a 'rate', such as 2Mbps or 90%")
        if fault := name_fault(name):
            error(child.line, f"flows: {fault}")
        dscp, paced = value("dscp", _whole(63), None), value("paced", parse_boolean, marked)
        if not marked and (dscp or paced):
            error(child.line, f"{what}: a flow that is not marked has no 'dscp', and is not paced")
        start_s, stop_s = (
            value("start", _time(0, duration_s), 0.0),
            value("stop", _time(0, duration_s), duration_s),
        )
        if start_s >= stop_s:
            error(
                child.line, f"{what}: it starts at {start_s:g} s, which is not before its end at {stop_s:g} s"
            )
        rate_bps, share = value("rate", _rate_or_share, (0.0, 0.0))
        congestion = value("congestion", _congestion, "cubic")
        src, dst = value("from", parse_name, ""), value("to", parse_name, "")
        every_s = value("every", _time(0.001, _MOST_SECONDS), 0.05)
        flow = Flow(name, kind, src, dst, start_s, stop_s, dscp or 0, paced, rate_bps, congestion, every_s)
        if src and dst:
            yield WrittenFlow(child.line, flow, marked, share)


def _events(fields: Fields, node: Node | None, duration_s: float) -> Iterator[WrittenEvent]:
    for number, child in enumerate(fields.items(node, "events"), 1):
        what, error = f"event {number}", fields.source.error
        before = len(fields.source.reading.errors)
        own = fields.record(child, what, ("at", *_ACTIONS, "on"), required=("at",))
        is_sound = len(fields.source.reading.errors) == before
        # An action that takes no value may stand alone, and `record` leaves such a key out.
        written = {
            re.sub("[ -]", "_", key.lower()) for key in (child.value if isinstance(child.value, dict) else ())
        }
        at_s = fields.value(own.get("at"), f"{what}, at", _time(0, duration_s), 0.0)
        if len(actions := [action for action in _ACTIONS if action in written]) != 1:
            if actions or is_sound:
                error(child.line, f"{what}: give exactly one of {', '.join(_ACTIONS)}")
            continue
        action, subject = actions[0], own.get(actions[0])
        where, words = f"{what}, {action}", list[str]()
        if ("on" in own) != (action == "run"):
            error(child.line, f"{what}: 'run' and 'on' go together, as in {{at: 2s, run: ss -ti, on: h1}}")
        if action.endswith("_controller"):
            if not fields.value(subject, where, parse_boolean, True):
                error(child.line, f"{where}: write true, or leave the event out")
        elif subject is None:
            error(child.line, f"{where}: the value is missing")
            continue
        elif action in LINK_ACTIONS and isinstance(subject.value, list):
            words += fields.pair(subject, where, parse_name, "")
        else:
            words.append(fields.value(subject, where, parse_name if action in LINK_ACTIONS else _text, ""))
        if action == "run":
            words.append(fields.value(own.get("on"), f"{what}, on", parse_name, ""))
        if all(words):
            yield WrittenEvent(child.line, what, Event(at_s, action, ""), tuple(words))


def _distinct(fields: Fields, node: Node | None, what: str, parse: Callable[[str], str]) -> dict[str, int]:
    """The items of a list, with their lines."""
    found: dict[str, int] = {}
    if node and node.value == []:
        fields.source.error(node.line, f"{what}: the list is empty")
    for item in one_or_more(node):
        if (name := fields.value(item, what, parse, "")) in found:
            fields.source.error(item.line, f"{what}: {quoted(name)} is repeated")
        elif name:
            found[name] = item.line
    return found


def _text(text: str) -> str:
    if not text.strip() or "\0" in text:
        raise InputError(f"{quoted(text)} is empty, or has a NUL character")
    return text.strip()


def _network_name(text: str) -> str:
    if text.strip().isdigit():
        raise InputError(f'{quoted(text)} was cut off by a comma: in a list, write "ba:16,2" in quotes')
    return _text(text)


def _choice(kind: str, choices: Iterable[str]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if (word := re.sub("[ _]", "-", text.strip().lower())) not in choices:
            raise InputError(unknown(kind, text, choices))
        return word

    return parse


def _whole(most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if (number := parse_positive(text)) > most:
            raise InputError(f"{quoted(text)} is above the limit of {most:,}")
        return number

    return parse


def _time(least_s: float, most_s: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if not least_s <= (seconds := float(min(parse_seconds(text), Fraction(10**9)))) <= most_s:
            raise InputError(f"{quoted(text)} is not between {least_s:g} s and {most_s:g} s")
        return seconds

    return parse


def _bfd_interval(text: str) -> float:
    Bfd.every(interval_s := parse_seconds(text))
    return float(interval_s)


def _rate_or_share(text: str) -> tuple[float, float]:
    """Bit/s, or else a share of the path's allocation."""
    try:
        found = (0, parse_share(text)) if "%" in text else (parse_rate(text), 0)
    except InputError as error:  # As a plain one, or the message would name an option that is not there.
        raise InputError(str(error)) from None
    if not 0 < max(found) <= 10**15:
        raise InputError(f"{quoted(text)} is not a rate that can be sent")
    return float(found[0]), float(found[1])


def _congestion(text: str) -> str:
    """Asked of a socket, as Linux loads most algorithms only when they are first used."""
    name = _text(text).lower()
    with socket.socket() as probe:
        try:
            probe.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
        except FileNotFoundError:
            known = Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()
            module = f"tcp_{re.sub('[^a-z0-9_]', '', name)}"
            fault = unknown("congestion control", name, known)
            raise InputError(f"{fault} (or load its module: sudo modprobe {module})") from None
        except PermissionError:  # It exists, and is allowed to the lab's root.
            pass
    return name
