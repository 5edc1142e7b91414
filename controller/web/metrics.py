"""The status as Prometheus metrics."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import get_args

import numpy as np

from ...allocation.table.path_table import PathTable
from ...allocation.table.text import TEXT_ROWS, lookup
from ...allocation.table.wiring import Array
from ...domains.sessions import State
from ..health.problems import Place
from .paths import PathsInForce, batches
from .queue_findings import STATES
from .status import Json
from .traffic import FATES

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
Metric = str
"""A family's lines. They are written here, as prometheus_client takes most of a second for 1,000 switches."""
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})

# Metric, key in the JSON, help.
_OF_SWITCHES = (
    ("switch_connected", "connected", "Whether the switch is connected."),
    ("switch_in_sync", "in_sync", "Whether the switch holds what the network says."),
    ("switch_waiting_paths", "waiting_paths", "Paths that have less than their rate, for now."),
    ("repairs_total", "repairs", "Times that something else had changed our flows or meters."),
    ("openflow_errors_total", "openflow_errors", "OpenFlow errors that the switch has sent."),
)
_OF_NEIGHBOURS = (
    ("neighbour_link_up", "link_up", "Whether routes may use the border link."),
    ("neighbour_prefixes", "prefixes", "Prefixes accepted from the neighbour."),
    ("neighbour_offers", "offers", "The neighbour's routes that have an offer."),
    ("neighbour_problems", "problems", "Lines in the status on what the neighbour says and is not believed."),
)
# With the factor that makes bytes of it.
_OF_PATHS = (
    ("path_allocation_bytes_per_second", "allocation_bps", "The path's allocation.", 1 / 8),
    ("path_meter_bytes_per_second", "installed_kbps", "The rate of the path's meter on the switch.", 125),
    ("path_passed_bytes_total", "passed_bytes", "Bytes that the path's meter has let through.", 1),
    ("path_dropped_bytes_total", "dropped_bytes", "Bytes that the path's meter has dropped.", 1),
)
_SHRUNK = "path_intact_bytes_per_second", "intact_bps", "What a path had before failures shrank it.", 1 / 8


def of_health(status: Json) -> Iterator[str]:
    """The text that Prometheus scrapes, but for the series of paths."""
    yield _text([*_of_controller(status), *_of_problems(status), *_of_network(status), *_of_queues(status)])
    yield _text([*_of_traffic(status), *_of_domain(status["domain"])])


def of_paths(paths: PathsInForce) -> Iterator[str]:
    """The series of paths and routes, piece by piece."""
    yield _text([*_of_routes(list(chain.from_iterable(paths.in_turns(batches(paths.routes())))))])
    table = paths.table
    columns = {"allocation_bps": table.allocation_bps, **paths.measured()}
    columns["intact_bps"] = paths.before_failures()
    for name, key, text, factor in (*_OF_PATHS, _SHRUNK):
        yield _text([_family(name, text, [], [])])
        yield from paths.in_turns(_path_samples(f"gmanet_{name}", table, columns[key], factor))


def _text(families: Sequence[Metric]) -> str:
    return "".join(families)


def _path_samples(name: str, table: PathTable, column: Array, factor: float) -> Iterator[str]:
    """As `_family`, from columns, as there can be millions."""
    hosts = lookup([host.translate(_ESCAPES) for host in table.wiring.host_names])
    line = name + '{dst="%s",rank="%d",src="%s"} %r\n'
    known = np.flatnonzero(~np.ma.getmaskarray(column))
    for start in range(0, len(known), TEXT_ROWS):
        rows = known[start : start + TEXT_ROWS]
        values = (np.ma.getdata(column)[rows] * float(factor)).tolist()
        labels = hosts(table.dst[rows]), table.rank[rows].tolist(), hosts(table.src[rows])
        yield "".join(map(line.__mod__, zip(*labels, values, strict=True)))


def _of_controller(status: Json) -> Iterator[Metric]:
    reload = status["reload"]
    for name, text, value in (
        (
            "in_sync",
            "Whether every switch is connected, in sync and cabled as it should be.",
            status["in_sync"],
        ),
        ("config_last_reload_successful", "Whether the last reload worked.", reload["ok"]),
        ("handler_errors_total", "Exceptions in the controller's own handlers.", status["handler_errors"]),
    ):
        yield _family(name, text, [], [((), value)])
    yield from _of_role(status)
    yield _family("build_info", "The controller's version.", ["version"], [([status["gmanet_version"]], 1)])
    hashed = [([status["config_hash"]], 1)]
    yield _family("config_info", "The SHA-256 of the network file in force.", ["hash"], hashed)
    results = [(["ok"], reload["succeeded"]), (["failed"], reload["failed"])]
    yield _family("config_reloads_total", "Reloads.", ["result"], results)
    refused = [([reason], count) for reason, count in status["refused_connections"].items()]
    yield _family("refused_connections_total", "OpenFlow connections turned away.", ["reason"], refused)


def _of_problems(status: Json) -> Iterator[Metric]:
    yield _family("healthy", "Whether /health gives 200.", [], [((), status["healthy"])])
    found = dict.fromkeys(
        (each["kind"], each["severity"], *(str(part or "") for part in each["place"].values()))
        for each in status["problem_details"]
    )
    labels = ["kind", "severity", *Place._fields]
    yield _family("problem", "A problem, for as long as it lasts.", labels, ((each, 1) for each in found))


def _of_role(status: Json) -> Iterator[Metric]:
    roles = (([role], status["role"] == role) for role in ("alone", "leader", "standby"))
    yield _family("role", "Whether the controller has this role.", ["role"], roles)
    others = [((), len(status["other_controllers"]))]
    yield _family("other_controllers", "Other controllers that change the same switches.", [], others)
    elections = [status["election"]] if status["election"] else []
    reachable = (((), election["etcd_error"] is None) for election in elections)
    yield _family("etcd_reachable", "Whether etcd answers.", [], reachable)
    takeovers = (((), election["takeovers"]) for election in elections)
    yield _family("takeovers_total", "Times that this controller has become the leader.", [], takeovers)


def _of_network(status: Json) -> Iterator[Metric]:
    switches, links = status["switches"], status["links"]
    for name, key, text in _OF_SWITCHES:
        yield _family(name, text, ["switch"], (([s["name"]], s[key]) for s in switches))
    repairing = (([s["name"]], s["local_repair"]) for s in switches if s["local_repair"] is not None)
    yield _family(
        "switch_local_repair", "Whether the switch sends packets round a dead link.", ["switch"], repairing
    )
    sent = (
        ([s["name"], kind], count)
        for s in switches
        for kind, count in (*s["changes_sent"].items(), ("group", s["group_changes_sent"]))
    )
    yield _family("changes_total", "Flow, meter and group changes sent.", ["switch", "kind"], sent)
    yield _family(
        "link_up", "Whether routes may use the link.", ["link"], (([k["name"]], k["up"]) for k in links)
    )
    cut_off = [((), status["cut_off"]["pairs"])]
    yield _family("cut_off_pairs", "Pairs of hosts that failures have left without a path.", [], cut_off)
    refused = (
        ([host["name"], host["switch"], str(host["port"]), cause], frames)
        for host in status["hosts"]
        for cause, frames in (host["refused"] or {}).items()
    )
    labels = ["host", "switch", "port", "cause"]
    yield _family("refused_frames_total", "Frames that a host's port did not let in.", labels, refused)
    contracts = [*status["contracts"], *(status["domain"]["contracts"] if status["domain"] else ())]
    failing = {(each["src"], each["dst"]) for each in contracts if not each["holds"]}
    broken = (
        (pair, pair in failing) for pair in dict.fromkeys((each["src"], each["dst"]) for each in contracts)
    )
    yield _family(
        "contract_broken", "Whether the routes give a pair less than it requires.", ["src", "dst"], broken
    )
    miswired = (([k["name"]], k["cabling"] == "miswired") for k in links)
    yield _family("link_miswired", "Whether LLDP shows the link's cable elsewhere.", ["link"], miswired)
    silent = (([k["name"]], k["fault"] == "silent") for k in links)
    yield _family("link_silent", "Whether the link has a carrier, and carries nothing.", ["link"], silent)


def _of_traffic(status: Json) -> Iterator[Metric]:
    ways = [([link["name"], way["from"]], way) for link in status["links"] for way in link["directions"]]
    for key, text in (
        ("load", "All traffic that is sent onto the link."),
        ("capacity", "The link's capacity."),
    ):
        rates = ((labels, way[f"{key}_bps"] / 8) for labels, way in ways if way[f"{key}_bps"] is not None)
        yield _family(f"link_{key}_bytes_per_second", text, ["link", "from"], rates)
    for key, text in (
        ("sent", "Frames sent onto the link."),
        ("received", "Frames that arrived at its far end."),
    ):
        counts = (
            ([*labels, kind], way[kind][key])
            for labels, way in ways
            for kind in ("guaranteed", "all")
            if way[kind]
        )
        yield _family(f"link_{key}_frames_total", text, ["link", "from", "class"], counts)
    counted = {(c["name"], c["src"], c["dst"]): c["counters"] for c in status["contracts"] if c["counters"]}
    for unit in ("frames", "bytes"):
        amounts = (([*names, fate], each[fate][unit]) for names, each in counted.items() for fate in FATES)
        text = f"What became of the {unit} of a contract."
        yield _family(f"contract_{unit}_total", text, ["contract", "src", "dst", "fate"], amounts)


def _of_queues(status: Json) -> Iterator[Metric]:
    found = {switch["name"]: switch["queues"] for switch in status["switches"]}
    states = (([name, state], seen["state"] == state) for name, seen in found.items() for state in STATES)
    yield _family("switch_queues", "What the last check of the queues found.", ["switch", "state"], states)
    for name, key, text in (
        ("switch_queue_check_age_seconds", "age_s", "How long ago the switch's queues were checked."),
        ("switch_links_without_bfd", "links_without_bfd", "The switch's links where BFD is not in force."),
    ):
        known = (([switch], seen[key]) for switch, seen in found.items() if seen[key] is not None)
        yield _family(name, text, ["switch"], known)


def _of_domain(domain: Json | None) -> Iterator[Metric]:
    speakers, neighbours = ([domain["speaker"]], domain["neighbours"]) if domain else ([], [])
    running, starts = ([((), each[key]) for each in speakers] for key in ("running", "starts"))
    yield _family("speaker_running", "Whether the BGP speaker is at work.", [], running)
    yield _family("speaker_starts_total", "Times that the BGP speaker was started.", [], starts)
    states = (
        ([each["name"], state], each["session"] == state) for each in neighbours for state in get_args(State)
    )
    yield _family("neighbour_session", "The state of the BGP session.", ["neighbour", "state"], states)
    for name, key, text in _OF_NEIGHBOURS:
        values = (([each["name"]], len(each[key]) if key == "problems" else each[key]) for each in neighbours)
        yield _family(name, text, ["neighbour"], values)


def _of_routes(routes: Sequence[Json]) -> Iterator[Metric]:
    """A route with a meter goes by its first prefix."""
    for name, key, text, factor in _OF_PATHS:
        samples = (
            ([route["entry"], route["exit"], route["prefixes"][0]], route[key] * factor)
            for route in routes
            if route["meter_kbps"] and route[key] is not None
        )
        yield _family(
            name.replace("path", "route"), text.replace("path", "route"), ["entry", "exit", "prefix"], samples
        )


def _family(
    name: str, text: str, labels: list[str], samples: Iterable[tuple[Sequence[str], float]]
) -> Metric:
    lines = [
        f"# HELP gmanet_{name} {text}\n",
        f"# TYPE gmanet_{name} {'counter' if name.endswith('_total') else 'gauge'}\n",
    ]
    order = sorted(range(len(labels)), key=labels.__getitem__)
    braces = "{" + ",".join(f'{labels[n]}="%s"' for n in order) + "}" if labels else ""
    line = f"gmanet_{name}{braces} %r\n"
    lines += (
        line % (*[values[n].translate(_ESCAPES) for n in order], float(number)) for values, number in samples
    )
    return "".join(lines)
