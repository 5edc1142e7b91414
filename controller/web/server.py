"""The read-only HTTP server: which page is at which path."""

import json
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from http import HTTPStatus
from typing import Any, Self
from urllib.parse import parse_qsl

from ...allocation import InputError, Network
from ..openflow import framework
from ..supervisor import Supervisor
from . import connections, queue_findings, status
from .access import Access
from .connections import JSON, TEXT, Page, Request
from .host import host_page
from .live.data import LiveData, live_page
from .pacing import PacingPage
from .part import part_page
from .paths import PathsInForce
from .series import Series
from .snapshot import Snapshot

# Long enough for a waiting thread to take the lock.
_PAUSE_S = 0.0002
_OTHER_CLIENTS = 128
_NOTING_S = 1
_HTML = "text/html; charset=utf-8"


def most_clients(network: Network) -> int:
    """How many connections can be open. Each host and switch may keep one, to follow its rates."""
    return len(network.hosts) + len(network.switches) + _OTHER_CLIENTS


class WebServer:
    """Serves on a socket that is already listening. `lock` guards the supervisor."""

    def __init__(
        self,
        server: socket.socket,
        supervisor: Supervisor,
        lock: AbstractContextManager[Any],
        access: Callable[[], Access] = Access,
    ) -> None:
        self._socket, self._supervisor, self._lock, self._access = server, supervisor, lock, access
        self._long_pages = framework.lock()
        self._pacing, self._live = PacingPage(supervisor), LiveData()
        self._pages: dict[str, Callable[[str], Page]] = {
            "/": lambda _: Page(HTTPStatus.OK, _HTML, [live_page()], (("X-Frame-Options", "DENY"),)),
            "/health": self._health,
            "/status": lambda _: _json(self._status()),
            "/switches": lambda _: _json({"switches": self._status()["switches"]}),
            "/paths": self._paths,
            "/host": lambda query: _json(host_page(self._snapshot(), dict(parse_qsl(query)).get("host", ""))),
            "/pacing": self._host_pacing,
            "/part": lambda query: _json(part_page(supervisor.config.compiler.plan, dict(parse_qsl(query)))),
            "/metrics": self._metrics,
            "/network": lambda _: Page(HTTPStatus.OK, TEXT, [supervisor.config.text]),
            "/live/network": lambda _: _json(self._live.network(supervisor.network)),
            "/live/state": self._live_state,
            "/live/paths": lambda query: _json(self._live.paths(self._snapshot(), dict(parse_qsl(query)))),
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def serve_forever(self) -> None:
        """The methods below, up to `page`, are what `connections` asks."""
        framework.spawn(self._keep_noting_traffic)
        connections.serve(self._socket, self)

    def tls(self) -> ssl.SSLContext | None:
        """That of the last reload."""
        return self._access().tls

    def most_connections(self) -> int:
        """For the network in force."""
        return most_clients(self._supervisor.network)

    def refusal(self, request: Request) -> Page | None:
        """The answer for one who may not ask this."""
        return self._access().refusal(request, self._supervisor.network)

    def lane(self, request: Request) -> str:
        """Each page has its own, and so has a scrape without paths."""
        if request.path == "/metrics" and ("paths", "none") in parse_qsl(request.query):
            return "/metrics?paths=none"
        return request.path if request.path in self._pages else ""

    def page(self, path: str, query: str = "") -> Page:
        """A body that lists paths is made while it is read."""
        if path not in self._pages:
            return Page(HTTPStatus.NOT_FOUND, TEXT, [f"the pages are {', '.join(self._pages)}\n"])
        try:
            return self._pages[path](query)
        except InputError as error:
            return Page(HTTPStatus.BAD_REQUEST, TEXT, [f"{error}\n"])

    def _keep_noting_traffic(self) -> None:
        while True:
            time.sleep(_NOTING_S)
            try:
                self._live.traffic.note(self._snapshot(), time.monotonic())
            except Exception as error:
                with self._lock:
                    self._supervisor.journal.handler_failed(error)

    def _snapshot(self) -> Snapshot:
        with self._lock:
            snapshot = Snapshot.of(self._supervisor)
        queue_findings.prepare(snapshot)
        return snapshot

    def _status(self) -> dict[str, Any]:
        return status.status(self._snapshot())

    def _live_state(self, _: str) -> Page:
        return _json(self._live.state(seen := self._snapshot(), status.status(seen)))

    def _health(self, _: str) -> Page:
        seen = self._status()
        problems = [*seen["problems"], *seen["queue_problems"]]
        code = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
        role = [f"role: {seen['role']}"] if seen["election"] else []
        return Page(code, TEXT, ["".join(f"{line}\n" for line in (problems or ["ok"]) + role)])

    def _paths(self, _: str) -> Page:
        with self._lock:
            return Page(HTTPStatus.OK, JSON, PathsInForce(self._supervisor, self._turn).json())

    def _metrics(self, query: str) -> Page:
        from . import metrics

        series, parts = Series.asked(query), []
        if series.of_health:
            parts.append(metrics.of_health(self._status()))
        if series.paths != "none":
            with self._lock:
                parts.append(metrics.of_paths(PathsInForce(self._supervisor, self._turn, series)))
        return Page(HTTPStatus.OK, metrics.CONTENT_TYPE, (piece for part in parts for piece in part))

    def _host_pacing(self, query: str) -> Page:
        asked = dict(parse_qsl(query))
        with self._turn():
            pacing = self._pacing.json(asked.get("host", ""), asked.get("known", ""))
        return _json(pacing)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """One piece of a long page. Pages queue up apart, so that the controller never waits for two."""
        with self._long_pages:
            with self._lock:
                yield
            time.sleep(_PAUSE_S)


def _json(found: dict[str, Any]) -> Page:
    return Page(HTTPStatus.NOT_FOUND if "error" in found else HTTPStatus.OK, JSON, [json.dumps(found)])
