"""What has happened since the controller started: logged, counted, and the latest kept for the status."""

import logging
import time
from collections import Counter, deque
from collections.abc import Sequence
from operator import itemgetter

from ..enforcement import Change, Flow, Group, Meter

_log = logging.getLogger(__name__)
_KEPT = 20
_REPEAT_AFTER_S = 60


class Journal:
    """Counts and recent errors. Counters by switch use its name."""

    def __init__(self) -> None:
        self.changes: Counter[tuple[str, str]] = Counter()
        self.repairs: Counter[str] = Counter()
        self.openflow_errors: Counter[str] = Counter()
        self.refusals: Counter[str] = Counter(dict.fromkeys(("duplicate", "protocol", "tls"), 0))
        self.reloads: Counter[str] = Counter(ok=0, failed=0)
        self.reload_error: str | None = None
        self.handler_errors = 0
        self.recent_errors: deque[tuple[float, str]] = deque(maxlen=_KEPT)
        self._told: set[str] = set()
        self._told_since = 0.0

    def sent(self, switch: str, changes: Sequence[Change]) -> None:
        """A batch went to a switch. That is intended, and so no news."""
        kinds = [type(rule) for _, rule in changes]
        for kind, name in ((Flow, "flow"), (Meter, "meter"), (Group, "group")):
            self.changes[switch, name] += kinds.count(kind)
        if _log.isEnabledFor(logging.DEBUG):
            verbs = list(map(itemgetter(0), changes))
            counts = map(verbs.count, ("add", "replace", "remove"))
            _log.debug("%s: %d missing, %d wrong, %d surplus", switch, *counts)

    def drifted(self, switch: str) -> None:
        """A switch held something else than we had left there."""
        self.repairs[switch] += 1
        _log.warning("%s: something else has changed our flows or meters; repairing them", switch)

    def openflow_error(self, switch: str, text: str) -> None:
        """A switch sent an error."""
        self.openflow_errors[switch] += 1
        self._error(f"{switch}: {text}")

    def refused(self, reason: str, text: str) -> None:
        """A connection was turned away."""
        self.refusals[reason] += 1
        if self._is_news(text):
            self._error(text)

    def reloaded(self, error: str | None) -> None:
        """The network was read again, or could not be."""
        self.reloads["failed" if error else "ok"] += 1
        self.reload_error = error
        if error:
            _log.error("the reload failed, and nothing was changed: %s", error)

    def handler_failed(self, error: Exception) -> None:
        """One of our handlers raised."""
        self.handler_errors += 1
        if self._is_news(text := f"internal error: {error!r}", limit=2 * _KEPT):
            self._error(text, error)

    def _is_news(self, text: str, limit: int = _KEPT) -> bool:
        """What can recur many times a second is logged once a minute, and only so many kinds of it."""
        if time.monotonic() > self._told_since + _REPEAT_AFTER_S:
            self._told, self._told_since = set(), time.monotonic()
        if news := text not in self._told and len(self._told) < limit:
            self._told.add(text)
        return news

    def _error(self, text: str, cause: Exception | None = None) -> None:
        self.recent_errors.append((time.time(), text))
        _log.error("%s", text, exc_info=cause)
