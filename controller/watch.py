"""Looks at the network at intervals, so that the log has each problem whether or not anybody asks."""

import time
from contextlib import AbstractContextManager
from typing import Any

from .supervisor import Supervisor
from .web import queues
from .web.diagnosis import diagnose
from .web.snapshot import Snapshot

_INTERVAL_S = 1


class Watch:
    """Runs on a thread of its own. `lock` guards the supervisor."""

    def __init__(self, supervisor: Supervisor, lock: AbstractContextManager[Any]) -> None:
        self._supervisor, self._lock = supervisor, lock

    def run(self) -> None:
        """Never returns."""
        while True:
            time.sleep(_INTERVAL_S)
            try:
                self._review()
            except Exception as error:
                with self._lock:
                    self._supervisor.journal.handler_failed(error)

    def _review(self) -> None:
        with self._lock:
            seen = Snapshot.of(self._supervisor)
        queues.prepare(seen)
        self._supervisor.history.review(diagnose(seen), time.time())
