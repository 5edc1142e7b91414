"""What an experiment measured, and the means over its repeats. Rates are as emulated, at the run's scale."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from statistics import fmean, stdev
from typing import Any, NamedTuple


class Figures(NamedTuple):
    """A flow over some time. There is no `loss` if it sent nothing, and no `delay_s` if nothing arrived."""

    throughput_bps: float
    loss: float | None
    delay_s: float | None


@dataclass(frozen=True, slots=True)
class FlowResult:
    """One flow of one run. `series` has an item for each interval, and `total` is from start to stop.

    `rate_bps` is what a UDP flow was to send, and `allocation_bps` the rate of its path's meter under GMA.
    `goodput_bps` is the payload that a TCP receiver read. All other rates count whole Ethernet frames.
    """

    name: str
    kind: str
    src: str
    dst: str
    start_s: float
    stop_s: float
    dscp: int
    paced: bool
    rate_bps: float | None
    allocation_bps: float | None
    goodput_bps: float | None
    total: Figures
    series: tuple[Figures, ...]

    def inside(self, interval_s: float) -> range:
        """The numbers of the intervals that lie wholly between its start and its stop."""
        return range(math.ceil(self.start_s / interval_s - 1e-9), int(self.stop_s / interval_s + 1e-9))

    def lowest_bps(self, interval_s: float) -> float | None:
        """The throughput of its worst interval. The first is left out: it waits for the first packet."""
        return min((self.series[n].throughput_bps for n in self.inside(interval_s)[1:]), default=None)


@dataclass(frozen=True, slots=True)
class Happening:
    """An event that was due at `at_s`. A command has `output`, and an `exit_code` unless it was cut short."""

    label: str
    at_s: float
    began_s: float
    exit_code: int | None = None
    output: str = ""


@dataclass(frozen=True, slots=True)
class Buffer:
    """The size of each queue on one direction of a link."""

    source: str
    target: str
    capacity_bps: float
    queue_bytes: int


@dataclass(frozen=True, slots=True)
class Run:
    """One network under one scheme, once. Its times count from `started_at`, which is a `time.time()`.

    `flags` are the reasons not to trust it, `notes` help to read it, and `left_out` is what this machine
    cannot emulate. Its files in the folder `runs` start with `key`, and include captures if it is `raw`.
    """

    network: str
    scheme: str
    run: int
    seed: int
    scale: float
    started_at: float
    stall_s: float
    flags: tuple[str, ...]
    notes: tuple[str, ...]
    left_out: tuple[str, ...]
    flows: tuple[FlowResult, ...]
    events: tuple[Happening, ...]
    buffers: tuple[Buffer, ...]
    key: str
    raw: bool

    def to_json(self) -> dict[str, Any]:
        """All of it, as its file in the folder `runs` has it."""
        return asdict(self)

    @staticmethod
    def from_json(found: Any) -> Run:
        """The reverse of `to_json`. Raises `LookupError` or `TypeError` for anything else."""
        flows = (
            flow | {"total": Figures(*flow["total"]), "series": tuple(map(Figures._make, flow["series"]))}
            for flow in found["flows"]
        )
        parts = {key: tuple(found[key]) for key in ("flags", "notes", "left_out")}
        parts["flows"] = tuple(FlowResult(**flow) for flow in flows)
        parts["events"] = tuple(Happening(**event) for event in found["events"])
        parts["buffers"] = tuple(Buffer(**buffer) for buffer in found["buffers"])
        return Run(**found | parts)


class Mean(NamedTuple):
    """A mean over repeats, and the ends of its 95% confidence interval if there are several."""

    value: float
    low: float | None
    high: float | None

    @staticmethod
    def of(values: Iterable[float | None], most: float = math.inf) -> Mean | None:
        """Student's interval, cut off at 0 and at `most`. What is None is left out."""
        from scipy.special import stdtrit

        if len(known := [value for value in values if value is not None]) < 2:
            return Mean(known[0], None, None) if known else None
        mean, margin = fmean(known), float(stdtrit(len(known) - 1, 0.975)) * stdev(known) / len(known) ** 0.5
        return Mean(mean, max(0.0, mean - margin), min(most, mean + margin))


def means(figures: Iterable[Figures]) -> dict[str, Mean | None]:
    """The mean of each of the three figures, by its name."""
    columns = zip(Figures._fields, zip(*figures, strict=True), strict=True)
    return {name: Mean.of(values, 1.0 if name == "loss" else math.inf) for name, values in columns}


@dataclass(frozen=True, slots=True)
class ExperimentResult:
    """All runs of an experiment. `schemes` has each one's title and meaning.

    `inputs` is what went into them, as `manifest.json` has it. `reused` runs were finished before this call.
    """

    name: str
    duration_s: float
    interval_s: float
    schemes: Mapping[str, tuple[str, str]]
    inputs: Mapping[str, Any]
    runs: tuple[Run, ...]
    reused: int = 0

    @property
    def networks(self) -> tuple[str, ...]:
        """Their names, in the order of the file."""
        return tuple(dict.fromkeys(run.network for run in self.runs))

    @property
    def flagged(self) -> tuple[Run, ...]:
        """The runs that should not be trusted."""
        return tuple(run for run in self.runs if run.flags)

    def repeats(self, network: str, scheme: str) -> list[Run]:
        """The runs of one network under one scheme."""
        return [run for run in self.runs if (run.network, run.scheme) == (network, scheme)]

    def series(self) -> Iterator[dict[str, Any]]:
        """The rows of `series.csv`. `time_s` is the start of an interval."""
        for run in self.runs:
            for flow in run.flows:
                for number, figures in enumerate(flow.series):
                    yield {
                        **{"network": run.network, "scheme": run.scheme, "run": run.run, "flow": flow.name},
                        "time_s": round(number * self.interval_s, 9),
                        **figures._asdict(),
                        "flagged": "; ".join(run.flags),
                    }

    def summary(self) -> Iterator[dict[str, Any]]:
        """The rows of `summary.csv`: each flow's means over the repeats, from its start to its stop."""
        for network in self.networks:
            for scheme in self.schemes:
                runs = self.repeats(network, scheme)
                for flows in zip(*(run.flows for run in runs), strict=True):
                    row: dict[str, Any] = {"network": network, "scheme": scheme, "flow": flows[0].name}
                    row |= {"kind": flows[0].kind, "runs": len(runs), "scale": runs[0].scale}
                    for key in ("rate_bps", "allocation_bps", "goodput_bps"):
                        row[key] = (mean := Mean.of(getattr(flow, key) for flow in flows)) and mean.value
                    for key, mean in means(flow.total for flow in flows).items():
                        row |= zip(interval_keys(key), mean or (None,) * 3, strict=True)
                    lowest = [bps for flow in flows if (bps := flow.lowest_bps(self.interval_s)) is not None]
                    flags = "; ".join(f"run {run.run}: {flag}" for run in runs for flag in run.flags)
                    yield row | {"lowest_bps": min(lowest, default=None), "flagged": flags}

    def to_json(self) -> dict[str, Any]:
        """The manifest: the inputs, and how each run went."""
        runs = [{key: value for key, value in run.to_json().items() if key != "flows"} for run in self.runs]
        left_out = list(dict.fromkeys(each for run in self.runs for each in run.left_out))
        return {**self.inputs, "left_out": left_out, "flagged_runs": len(self.flagged), "runs": runs}


def interval_keys(key: str) -> tuple[str, str, str]:
    """The columns of a figure and of its interval's ends, as `delay_s`, `delay_low_s` and `delay_high_s`."""
    stem, bar, unit = key.partition("_")
    return key, f"{stem}_low{bar}{unit}", f"{stem}_high{bar}{unit}"
