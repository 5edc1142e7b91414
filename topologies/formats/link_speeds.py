"""Which of an edge's fields hold its speed, and what they say.

A link without a speed is filled in with a guess, and a guess that is too high is a false guarantee. So
labels are read too, and a field that looks like a speed is never passed over in silence.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from ...allocation.errors import InputError, quoted, some, unknown
from ...allocation.model.building.checks import capacity_fault
from ...allocation.model.graph_fields import NOT_GIVEN
from ...allocation.units import Rate
from ..parsing.headings import heading, key_of
from ..parsing.labels import LabelSpeed, is_slower, is_speed, label_speed, stated_speed
from ..parsing.quantities import parse_rate, parse_unit
from ..parsing.source import Source
from ..parsing.tables import is_figure

_CAPACITY_KEYS = ("capacity", "bandwidth", "speed", "linkspeed", "linkcapacity", "rate", "bw", "cap")
_UNIT_KEYS = tuple(f"{key}{word}" for key in ("", *_CAPACITY_KEYS) for word in ("unit", "units"))
_LABEL_KEYS = ("label", "linklabel", "linktype")
# The Topology Zoo's attribute, in bit/s, and the scraps of the label that it was taken from.
_ZOO_KEY, _ZOO_SCRAPS_KEY = "linkspeedraw", "linknote"
_SPEED_WORD = re.compile("capacit|bandwidth|speed|throughput|bitrate|datarate|^bw|bw$")
_SERIAL_NUMBER = re.compile("[ET][0-9]+")
_RATE_UNIT = re.compile(r"(?i)(?<![0-9] )\b(?:[kmgt]?(?:bits?|bytes?|b)(?:ps|/s(?:ec)?)|[kmgt]bits?)\b")
_NEVER_SPEEDS = ("id", "key", "source", "target", "dist", "distance", "length", "delay", "latency")
# topohub gives every link its load under equal-cost routing, in fields that begin so.
_LOAD_PREFIX = "ecmp_"


def is_speed_field(name: str) -> bool:
    """Whether this is a usual name for a link's speed, or a unit alone, such as `Mbps`."""
    _, key, unit = heading(name)
    return key in (*_CAPACITY_KEYS, _ZOO_KEY) if key else bool(unit)


class LinkSpeeds:
    """Reads the speeds of one file's edges, which are given by their attributes. `finish` comes last."""

    def __init__(
        self, source: Source, edges: Sequence[Mapping[str, str]], decimal: str, title: str = ""
    ) -> None:
        self._source, self._options, self._decimal = source, source.reading.options, decimal
        names = dict.fromkeys(name for edge in edges for name in edge)
        self._fields = self._speed_fields(list(names))
        others = [] if self._options.capacity_field else [name for name in names if name not in self._fields]
        self._labels = [name for name in others if heading(name).key in _LABEL_KEYS]
        self._units = [name for name in names if heading(name).key in _UNIT_KEYS]
        known = (*_LABEL_KEYS, *_UNIT_KEYS, _ZOO_SCRAPS_KEY)
        self._unused = [name for name in others if heading(name).key not in known]
        # Beside an E2 or a T7, the labels E1 and T3 count links and name no carriers.
        labels = {edge.get(name, "") for name in self._labels for edge in edges}
        numbered = set(filter(_SERIAL_NUMBER.fullmatch, labels))
        self._mere_names = set() if all(map(is_speed, numbered)) else numbered
        self._look_alikes = dict.fromkeys(name for name in self._unused if _is_named_like_a_speed(name))
        self._title_units: list[str] = _RATE_UNIT.findall(title)
        self._unit_fields = [
            name
            for name in names
            if all(_RATE_UNIT.fullmatch(text) for edge in edges if (text := edge.get(name, "").strip()))
        ]
        self._beside_fills: dict[str, None] = {}
        self._contradicted: list[str] = []
        self._passed_over: dict[str, None] = {}
        self._labelled: list[str] = []
        self._bounded: list[str] = []
        self._doubted: list[str] = []

    def read(self, attributes: Mapping[str, str]) -> LabelSpeed | None:
        """The speed of one edge, if it has any."""
        rate = self._from_fields(attributes)
        speed = self._from_labels(attributes) if rate is None else LabelSpeed(rate)
        if speed and (fault := capacity_fault(speed.bps)):
            raise InputError(fault)
        for name in self._unused:
            if is_speed(text := attributes.get(name, "")) and not _SERIAL_NUMBER.fullmatch(text):
                self._look_alikes[name] = None
                if speed is None:
                    self._passed_over[name] = None
            elif (speed is None or speed.is_bound) and self._may_be_a_speed(name, text):
                self._beside_fills[name] = None
        return speed

    @property
    def accounted_for(self) -> set[str]:
        """The fields that were read, or that `finish` names."""
        has_raw = any(heading(name).key == _ZOO_KEY for name in self._fields)
        labels = self._labels if self._labelled or self._bounded or self._contradicted or has_raw else ()
        return {*self._fields, *self._units, *labels, *self._look_alikes, *self._beside_fills}

    def finish(self) -> None:
        """Say what was read from labels and what was left unread, or refuse to guess beside it."""
        source = self._source
        if self._options.default_capacity is None:
            if not self._fields:
                self._refuse_misspelling()
            for name in self._passed_over:
                source.fail(
                    0,
                    f"the field {quoted(name)} looks like the speed of links that have no other. "
                    "Read it with --capacity-field, or ignore it with --default-capacity",
                )
        if self._look_alikes:
            source.warn(
                f"not used, though it looks like a speed: {some(list(self._look_alikes))}. "
                "--capacity-field reads it"
            )
        if unread := [name for name in self._beside_fills if name not in self._look_alikes]:
            source.warn(
                f"links that were filled have figures in {some(unread)}. "
                "If one is their speed, --capacity-field reads it"
            )
        for labels, kind in (
            (self._contradicted, "whose label allows less than the capacity that was used"),
            (self._labelled, "with a speed from their label"),
            (self._bounded, "with only an upper bound, which may be slower than they are filled"),
            (self._doubted, "whose label or other speed allows less than the LinkSpeedRaw that was used"),
        ):
            if labels:
                source.warn(f"links {kind}: {len(labels)}, as {some(sorted(set(labels)))}")

    def _may_be_a_speed(self, name: str, text: str) -> bool:
        if not text or heading(name).key in _NEVER_SPEEDS or name.startswith(_LOAD_PREFIX):
            return False
        try:
            return is_figure(text) or label_speed(text, self._decimal) is not None
        except InputError:
            return True

    def _speed_fields(self, names: Sequence[str]) -> set[str]:
        if chosen := self._options.capacity_field:
            found = {name for name in names if key_of(name) == key_of(chosen)}
            found = found or {name for name in names if heading(name).key == key_of(chosen)}
            return found or self._source.fail(0, f"--capacity-field: {unknown('field', chosen, names)}")
        return set(filter(is_speed_field, names))

    def _refuse_misspelling(self) -> None:
        from difflib import get_close_matches

        for name in self._unused[:100]:
            nearest = get_close_matches(heading(name).key, ("capacity", "bandwidth", "speed"), 1, 0.75)
            if nearest or heading(name).unit:
                self._source.fail(
                    0,
                    f"unknown field {quoted(name)}: did you mean {(nearest or ['capacity'])[0]!r}? "
                    "Read it with --capacity-field, or ignore it with --default-capacity",
                )

    def _from_fields(self, attributes: Mapping[str, str]) -> Rate | None:
        given = {
            name: text
            for name, text in attributes.items()
            if name in self._fields and text.strip().lower() not in NOT_GIVEN
        }
        if raw := [text for name, text in given.items() if heading(name).key == _ZOO_KEY]:
            self._compare_with_label(rate := parse_rate(raw[0], unit=1), attributes)
            return rate
        units = [
            text for name, text in attributes.items() if heading(name).key in _UNIT_KEYS and text.strip()
        ]
        unit_bps = parse_unit(units[0]) if units and given else self._options.unit_bps
        for name in given if units else ():
            if (unit := heading(name).unit) and parse_unit(unit) != unit_bps:
                raise InputError(f"{quoted(name)} and the unit {quoted(units[0])} disagree: remove one")
        if not units and any(
            is_figure(text) and text.strip()[-1].isdigit() and not heading(name).unit
            for name, text in given.items()
        ):
            self._check_rate_unit(attributes)
        rates = {self._rate(name, text, unit_bps) for name, text in given.items()}
        if len(rates) > 1:
            raise InputError(f"{' and '.join(map(quoted, given))} disagree: choose one with --capacity-field")
        if not rates:
            return None
        rate = rates.pop()
        for text in self._label_texts(attributes):
            with suppress(InputError):
                if (speed := label_speed(text, self._decimal)) and is_slower(speed.bps, rate):
                    self._contradicted.append(text)
        return rate

    def _check_rate_unit(self, attributes: Mapping[str, str]) -> None:
        """A bare number is about to take --rate-unit, which must not overrule the file."""
        stated = [("the title", unit) for unit in self._title_units]
        stated += [(quoted(name), attributes.get(name, "").strip()) for name in self._unit_fields]
        for place, unit in stated if self._options.unit_bps else ():
            if unit and parse_unit(unit) != self._options.unit_bps:
                self._source.fail(
                    0,
                    f"{place} says {quoted(unit)}, and --rate-unit disagrees: correct the option, "
                    "or give the speeds' unit in their heading or in a field 'unit'",
                )

    def _label_texts(self, attributes: Mapping[str, str]) -> list[str]:
        return [text for name in self._labels if (text := attributes.get(name, "")) not in self._mere_names]

    def _rate(self, name: str, text: str, unit_bps: int | None) -> Rate:
        try:
            rate = heading(name).rate(text, unit_bps, self._decimal)
        except InputError:
            # A range or a carrier's name will do, but not what may be bytes.
            if is_speed(text) and not re.search("[kKMGT] ?B", text):
                speed = label_speed(text, self._decimal)
                if speed and not speed.is_bound:
                    return speed.bps
            raise
        if re.search(r"[0-9]\s*/\s*[0-9]", text):
            raise InputError(
                f"{quoted(text)} may be a fraction or two speeds: write one number, "
                "or a directed edge for each direction"
            )
        return rate

    def _compare_with_label(self, raw_bps: Rate, attributes: Mapping[str, str]) -> None:
        """The Zoo's figure is the last one in its label, which for `34/45 Mbit/s` is the higher."""
        for text in (attributes.get(name, "") for name in (*self._labels, *self._fields)):
            with suppress(InputError):
                if (speed := stated_speed(text)) and speed.bps < raw_bps:
                    self._doubted.append(text)

    def _from_labels(self, attributes: Mapping[str, str]) -> LabelSpeed | None:
        texts = self._label_texts(attributes)
        for chosen in ([text for text in texts if stated_speed(text, self._decimal)], texts):
            if found := [(speed, text) for text in chosen if (speed := label_speed(text, self._decimal))]:
                # The Zoo's LinkType repeats the carrier of `< OC-3` without its sign.
                speed, text = min(found, key=lambda each: (each[0].bps, not each[0].is_bound))
                (self._bounded if speed.is_bound else self._labelled).append(text)
                return speed
        return None


def _is_named_like_a_speed(name: str) -> bool:
    return bool(heading(name).unit or _SPEED_WORD.search(heading(name).key))
