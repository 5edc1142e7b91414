"""The network that the controller enforces: read, planned, and watched for changes."""

import hashlib
import logging
import os
from codecs import BOM_UTF8
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ..allocation import InputError, Plan
from ..allocation.advice import meter_remarks
from ..allocation.diff import meter_changes
from ..allocation.edits import edits
from ..allocation.errors import quoted
from ..allocation.judgement import drain_remarks, judge_contracts
from ..allocation.plan import replan
from ..devices.checks.finding import queues_digest
from ..domains import Domain
from ..enforcement import Compiler, Layout
from ..topologies import ImportOptions, ReadError, dump_network, read_network

_log = logging.getLogger(__name__)
_WATCH_INTERVAL_S = 0.5
MAX_HOSTS = 1000
_LONGEST_KEY = 80
_NAMED_EDITS = 10


@dataclass(frozen=True)
class Config:
    """A planned network. `hash` is the SHA-256 of its file, or of its name if it is generated.

    If it is a `domain`'s, `passwords` has the TCP MD5 keys, by neighbour.
    """

    compiler: Compiler
    hash: str
    domain: Domain | None = None
    passwords: Mapping[str, bytes] = field(default_factory=dict, repr=False)

    @cached_property
    def text(self) -> str:
        """The network as one file, with its defaults, its policy files and the options filled in."""
        return dump_network(self.domain or self.compiler.plan.network)

    @cached_property
    def queue_digests(self) -> dict[str, int]:
        """What the finding on each switch should say. Working out the buffers can take a while."""
        plan, ports = self.compiler.plan, defaultdict(list)
        for link in plan.links:
            ports[link.source].append(link)
        dscps = plan.network.paths.dscps_in_use
        return {name: queues_digest(ports[name], dscps) for name in plan.network.switch_by_name}


class NetworkSource:
    """NETWORK and the options that apply to it, each time it is read."""

    def __init__(
        self,
        source: str,
        options: ImportOptions | None = None,
        paths: int | None = None,
        scale: float | None = None,
    ) -> None:
        self._source, self._options, self._paths, self._scale = source, options, paths, scale
        self._read: Mapping[Path, str] = {}
        self._seen: Mapping[Path, str] = {}
        self._seen_at = 0.0
        self._is_domain = False
        self._plan: Plan | None = None

    def load(self, layout: Layout, *, reload: bool = False) -> Config:
        """Read and plan the network. Raises `InputError` if it is not valid.

        A `reload` is also refused if it breaks a contract. A start is not, as nothing would be enforced then.
        """
        try:
            loaded = read_network(self._source, self._options)
        except ReadError as error:
            self._read = error.files or self._seen or self._read
            raise
        self._read = loaded.files
        for warning in loaded.warnings:
            _log.warning("%s", warning)
        if len(loaded.network.hosts) > MAX_HOSTS:
            raise InputError(
                f"{self._source}: {len(loaded.network.hosts):,} hosts are more than the {MAX_HOSTS:,} that "
                "the controller takes, as every pair of hosts needs a flow. List fewer under `hosts`"
            )
        if reload and bool(loaded.domain) != self._is_domain:
            raise InputError(f"{self._source}: to add or remove the 'domain' section, restart the controller")
        self._is_domain, network = bool(loaded.domain), loaded.network.adjusted(self._paths, self._scale)
        domain = loaded.domain and replace(loaded.domain, network=network)
        passwords = dict(self._passwords(domain)) if domain else {}
        plan = replan(domain.network if domain else network, self._plan)
        judgement = judge_contracts(plan)
        broken = [f"broken contract: {state}" for state in judgement.broken]
        if broken and reload:
            raise InputError("\n".join(f"{self._source}: {line}" for line in broken))
        for line in broken:
            _log.error("%s", line)
        if unmetered := int((plan.table.meter_kbps == 0).sum()):
            _log.warning("%d paths are below 1 kbps, too small for a meter, and get no guarantee", unmetered)
        for state in judgement.suffering:
            _log.warning("during the drain, %s", state)
        for remark in (*meter_remarks(plan), *drain_remarks(plan)):
            _log.warning("%s", remark)
        if plan.unreachable:
            _log.warning("%d pairs of hosts have no path that the policies allow", len(plan.unreachable))
        digest = next(iter(loaded.files.values()), hashlib.sha256(self._source.encode()).hexdigest())
        compiler = Compiler(plan, layout)
        compiler.prepare_failover()  # If failures need the kernels, they are loaded now and not at the first.
        if self._plan:
            _log.info("%s", _what_changes(self._plan, plan))
        self._plan = plan
        return Config(compiler, digest, domain, passwords)

    def _passwords(self, domain: Domain) -> Iterator[tuple[str, bytes]]:
        """Only the controller reads these files, so the switches' machines need no copy."""
        for neighbour in domain.neighbours:
            if not neighbour.password_file:
                continue
            path = Path(self._source).parent / neighbour.password_file
            where = (
                f"{self._source}: neighbour {quoted(neighbour.name)}: the password_file {quoted(str(path))}"
            )
            if os.path.exists(path) and not os.path.isfile(path):
                raise InputError(f"{where} is not a regular file")
            try:
                with path.open("rb") as file:
                    key = file.read(2 * _LONGEST_KEY).removeprefix(BOM_UTF8).rstrip(b"\r\n")
            except (OSError, ValueError) as error:
                raise InputError(f"{where} cannot be read: {getattr(error, 'strerror', error)}") from None
            if not 0 < len(key) <= _LONGEST_KEY or b"\n" in key:
                raise InputError(f"{where} must hold one line of 1 to {_LONGEST_KEY} bytes")
            yield neighbour.name, key

    def changed(self, now: float) -> bool:
        """Whether a file differs from what was last read, and has stayed so since the last look."""
        if now < self._seen_at + _WATCH_INTERVAL_S:
            return False
        before, self._seen, self._seen_at = self._seen, {path: _digest(path) for path in self._read}, now
        return self._seen != self._read and self._seen == before


def _what_changes(old: Plan, new: Plan) -> str:
    found = list(edits(old.network, new.network))
    more = [f"and {len(found) - _NAMED_EDITS:,} more"] * (len(found) > _NAMED_EDITS)
    named = "; ".join([*found[:_NAMED_EDITS], *more])
    return f"the reload changes {named}. {meter_changes(old, new)}" if found else "the reload changes nothing"


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""
