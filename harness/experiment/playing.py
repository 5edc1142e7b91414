"""One run, inside the lab: its flows and events, on one clock.

UDP flows are the streams that `verify` sends too. The clock is the machine's own, and never pauses as
`verify`'s does, since TCP would not wait. So a stall is measured, and the run is flagged.
"""

from __future__ import annotations

import multiprocessing
import os
import random
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...allocation import Plan
from ...allocation.errors import quoted
from ..lab import Lab
from ..lab.disciplines import needed_bytes, queue_frames
from ..traffic.limits import HARMLESS_STALL_S, MIN_OFFERED_SHARE
from ..traffic.streams import Measurement, Outcome, Stream
from .binding import path_of
from .conversations import converse
from .description import SCHEMES, Event, Flow, Point
from .pacing import Pacers
from .results import Buffer, FlowResult, Happening, Run
from .series import Trace

if TYPE_CHECKING:
    from ..lab.emulation import Emulation

# From the generator's start to the experiment's, for the other flows' process to get ready.
_LEAD_IN_S = 0.5
# A command that is still running this long after the flows have ended is killed.
_COMMAND_GRACE_S = 1
_LATE_EVENT_S = 0.1
_KEPT_OUTPUT = 2**16
# A pipe would hold the command up once it is full. It stays open, to tell when background jobs have ended.
_INTO_A_FILE = 'exec sh -c "$0" 9>&1 >"$1" 2>&1'


def play(lab: Lab, emulation: Emulation, point: Point, scale: float, stem: Path, raw: bool) -> Run:
    """For `call_inside`, on a lab that has started. Files of this run have names that start with `stem`."""
    case, settings, plan = point.case, point.settings, emulation.plan
    udp = [flow for flow in case.flows if flow.kind == "udp"]
    stage = _Stage(lab, point, scale, stem)
    pids = {name: emulation.nodes[name].pid for name in plan.network.host_by_name}
    pacing = (flow.src for flow in case.flows if flow.paced and SCHEMES[point.scheme].meters)
    pacers = Pacers(plan.network, case.flows, {host: (pids[host], lab.device(host, 0)) for host in pacing})
    pacers.start(plan)
    seeds = random.Random(case.seed)
    streams = [stream_of(flow, scale, plan, _LEAD_IN_S, seeds.getrandbits(32)) for flow in udp]
    started = lab.start_traffic(
        streams, _LEAD_IN_S + settings.duration_s, stem if raw else None, pauses=False
    )
    zero = started + _LEAD_IN_S
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        talking = pool.submit(
            converse, [flow for flow in case.flows if flow not in udp], pids, plan.network, zero
        )
        # Only an event can change a rate.
        following = pool.submit(pacers.follow, zero + settings.duration_s if case.events else 0)
        times_s = [stage.enact(number, event, zero) for number, event in enumerate(case.events)]
        traces, failures, latest = talking.result()
    time.sleep(max(0, zero + settings.duration_s - time.time()))
    # Commands end first, as their traffic would keep the queues from draining.
    events = tuple(map(stage.happening, range(len(times_s)), case.events, times_s))
    measurement = lab.finish_traffic()
    if raw:
        _on_the_clock(measurement).save_frames(f"{stem}-frames.csv")
    outcomes = dict(zip(udp, measurement.outcomes, strict=True))
    traces |= {flow.name: Trace.of_stream(outcome, _LEAD_IN_S) for flow, outcome in outcomes.items()}
    stall_s, stalled_at_s = max(latest, (measurement.stall_s, measurement.stalled_at_s - _LEAD_IN_S))
    flags = [
        *_machine_flags(measurement, stall_s, stalled_at_s),
        *_load_flags(outcomes),
        *_event_flags(events),
        *following.result(),
    ]
    notes = [f"flow {quoted(name)}: {failure}" for name, failure in failures.items()]
    notes += _unmet(point, plan)
    refusal = lab.delays_refused()
    return Run(
        case.name,
        point.scheme,
        case.run,
        case.seed,
        scale,
        zero,
        stall_s,
        tuple(flags),
        tuple(notes),
        (f"the links' delays, which need netem and mirred ({refusal})",) if refusal else (),
        tuple(_flow_result(flow, traces[flow.name], point, plan, scale) for flow in case.flows),
        events,
        tuple(_buffers(plan, settings.buffer_s)),
        stem.name,
        raw,
    )


def stream_of(flow: Flow, scale: float, plan: Plan, zero_s: float, seed: int) -> Stream:
    """A UDP flow at a scale, in a run of traffic in which the experiment begins at `zero_s`."""
    return Stream.at_rate(
        flow.src,
        flow.dst,
        flow.dscp,
        flow.rate_bps * scale,
        flow.stop_s - flow.start_s,
        max_frame_bytes=plan.network.max_frame_bytes,
        start_s=zero_s + flow.start_s,
        jitter_seed=seed,
    )


class _Stage:
    """Carries out the events. What a reload needs is worked out before the clock starts."""

    def __init__(self, lab: Lab, point: Point, scale: float, stem: Path) -> None:
        self._lab, self._stem, self._scheme = lab, stem, point.scheme
        events = enumerate(point.case.events)
        self._networks = {n: event.network.scaled(scale) for n, event in events if event.network}
        self._programs: dict[int, int] = {}
        self._silent: set[int] = set()

    def enact(self, number: int, event: Event, zero: float) -> float:
        """Wait for an event's time and carry it out. Returns when it began."""
        lab = self._lab
        time.sleep(max(0, zero + event.at_s - time.time()))
        began_s = time.time() - zero
        if event.action == "silence" or (event.action == "up" and event.link in self._silent):
            lab.silence_link(event.link, event.action == "silence")
            self._silent.add(event.link)
        if event.action in ("down", "up"):
            lab.set_link(event.link, event.action == "up")
        elif event.action == "reload":
            lab.reload(self._networks[number], wait=False)
        elif event.action == "kill_controller":
            lab.kill_controller()
        elif event.action == "start_controller":
            lab.start_controller(wait=False)
        elif event.action == "run":
            variables = f"GMANET_RUN={self._stem}", f"GMANET_SCHEME={self._scheme}"
            shell = "sh", "-c", _INTO_A_FILE, event.command, str(self._output(number))
            self._programs[number] = lab.spawn(event.node, ["env", *variables, *shell])
        return began_s

    def happening(self, number: int, event: Event, began_s: float) -> Happening:
        """An event once the flows have ended, with what its command did if it has one."""
        if number not in self._programs:
            return Happening(event.label, event.at_s, began_s)
        done = self._lab.wait(self._programs[number], _COMMAND_GRACE_S)
        code = None if done.timed_out else done.returncode
        output = b""
        with suppress(FileNotFoundError), self._output(number).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _KEPT_OUTPUT))
            output = file.read(_KEPT_OUTPUT)
        return Happening(
            event.label, event.at_s, began_s, code, output.decode(errors="replace") + done.stderr
        )

    def _output(self, number: int) -> Path:
        return Path(f"{self._stem}-event{number + 1}.txt")


def _machine_flags(measurement: Measurement, stall_s: float, stalled_at_s: float) -> Iterator[str]:
    if stall_s > HARMLESS_STALL_S:
        yield f"the machine stalled for {stall_s * 1000:.0f} ms at {max(0, stalled_at_s):.1f} s"
    if measurement.overflowed:
        yield f"the emulator itself lost {measurement.overflowed:,} frames"
    if measurement.false_alarms:
        yield f"BFD took {measurement.false_alarms:,} intact links for dead"


def _load_flags(outcomes: dict[Flow, Outcome]) -> Iterator[str]:
    for flow, outcome in outcomes.items():
        stream, sent_s = outcome.stream, outcome.departures_s
        on_time = sum(at_s - stream.due_s(number) <= HARMLESS_STALL_S for number, at_s in enumerate(sent_s))
        # With jitter, the last frame may fall due after the stop.
        if on_time < MIN_OFFERED_SHARE * ((due := stream.frames_in(_LEAD_IN_S + flow.stop_s)) - 1):
            yield f"the machine offered only {on_time * 100 // due}% of {quoted(flow.name)} on time"


def _event_flags(events: Sequence[Happening]) -> Iterator[str]:
    for event in events:
        if (late_s := event.began_s - event.at_s) > _LATE_EVENT_S:
            yield f"{quoted(event.label)} came {late_s * 1000:.0f} ms late"
        if event.exit_code:
            last_words = "".join(f": {line}" for line in event.output.strip().splitlines()[-1:])
            yield f"{quoted(event.label)} exited with {event.exit_code}{last_words[:200]}"


def _unmet(point: Point, plan: Plan) -> Iterator[str]:
    """What keeps GMA from its promise in this run, by the file's own choice or by the scale."""
    if not SCHEMES[point.scheme].meters:
        return
    for flow in point.case.flows:
        if (path := path_of(plan, flow)) and not path.meter_kbps:
            yield f"flow {quoted(flow.name)} has under 1 kbps at this scale, and so no meter and no guarantee"
    buffer_s = point.settings.buffer_s
    if short := sum(
        queue_frames(k, buffer_s) * k.frame_bytes < needed_bytes(k) for k in plan.links if k.metered_bps
    ):
        yield f"on {short:,} ports the buffer is smaller than GMA needs in the worst case"


def _flow_result(flow: Flow, trace: Trace, point: Point, plan: Plan, scale: float) -> FlowResult:
    path = path_of(plan, flow)
    return FlowResult(
        flow.name,
        f"tcp {flow.congestion}" if flow.kind == "tcp" else flow.kind,
        flow.src,
        flow.dst,
        flow.start_s,
        flow.stop_s,
        flow.dscp,
        flow.paced and SCHEMES[point.scheme].meters,
        flow.rate_bps * scale if flow.kind == "udp" else None,
        1000 * path.meter_kbps if path else None,
        8 * trace.read_bytes / (flow.stop_s - flow.start_s) if flow.kind == "tcp" else None,
        trace.total(flow),
        tuple(trace.series(point.settings)),
    )


def _buffers(plan: Plan, buffer_s: float | None) -> Iterator[Buffer]:
    for link in plan.links:
        size = queue_frames(link, buffer_s) * link.frame_bytes
        yield Buffer(link.source, link.target, link.capacity_bps, size)


def _on_the_clock(measurement: Measurement) -> Measurement:
    """The same, with times that count from the experiment's start."""

    def shifted(outcome: Outcome) -> Outcome:
        return replace(
            outcome,
            departures_s=[at_s - _LEAD_IN_S for at_s in outcome.departures_s],
            arrivals_s=[at_s - _LEAD_IN_S * (at_s >= 0) for at_s in outcome.arrivals_s],
            demoted_s={number: at_s - _LEAD_IN_S for number, at_s in outcome.demoted_s.items()},
        )

    return replace(measurement, outcomes=tuple(map(shifted, measurement.outcomes)))
