"""Since when each problem has lasted, and one line in the log when it begins and one when it ends."""

import logging
from collections.abc import Iterable

from .problems import Kind, Place, Problem, Severity

_log = logging.getLogger(__name__)
# Work that is intended is news only if it drags on. A reload takes 16 s by default.
PATIENCE_S = 60


class History:
    """The problems as of the last `review`. Its times are seconds since the epoch."""

    def __init__(self) -> None:
        self._since: dict[tuple[Kind, Place], float] = {}
        self._told: dict[tuple[Kind, Place], str] = {}

    def since(self, problem: Problem, now: float) -> float:
        """When a problem began. One that no review has seen yet begins `now`."""
        return self._since.get(problem.key, now)

    def review(self, problems: Iterable[Problem], now: float) -> None:
        """Take note of all the problems that there are."""
        found = {problem.key: problem for problem in problems}
        for key in [key for key in self._told if key not in found]:
            _log.info(
                "problem ended after %.0f s [%s]: %s", now - self._since[key], key[0], self._told.pop(key)
            )
        self._since = {key: self._since.get(key, now) for key in found}
        for key, (kind, text, _) in found.items():
            is_news = kind.severity is not Severity.PENDING or now - self._since[key] >= PATIENCE_S
            if is_news and key not in self._told:
                self._told[key] = text
                level = logging.ERROR if kind.severity.is_unhealthy else logging.WARNING
                _log.log(level, "problem began [%s]: %s", kind, text)
