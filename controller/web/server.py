"""The read-only HTTP server."""

import json
import logging
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl

from ..openflow import framework
from ..supervisor import Supervisor
from . import queues, status
from .pacing import PacingPage
from .part import part_page
from .paths import PathsInForce
from .snapshot import Snapshot

_log = logging.getLogger(__name__)
_TEXT, _JSON = "text/plain; charset=utf-8", "application/json"
_PAGES = ("/health", "/status", "/switches", "/paths", "/pacing", "/part", "/metrics")
# A longer page is sent as it is made, and so without its length.
_MOST_HELD_BYTES = 2**24
# Long enough for a waiting thread to take the lock.
_PAUSE_S = 0.0002
# Each costs a file and a thread. A page takes milliseconds, so this serves a thousand hosts that poll.
MOST_CONNECTIONS = 128
# A client sends its request along with its handshake. One that has not by now gives way to a new one.
_IDLE_S = 0.1


class WebServer(ThreadingHTTPServer):
    """Serves on a socket that is already listening. `lock` guards the supervisor."""

    def __init__(
        self, server: socket.socket, supervisor: Supervisor, lock: AbstractContextManager[Any]
    ) -> None:
        super().__init__(server.getsockname()[:2], _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self._supervisor, self._lock = server, supervisor, lock
        self._long_pages = framework.lock()
        self._open: set[Any] = set()
        self.idle_since: dict[Any, float] = {}
        """The connections that have not asked for a page yet, oldest first."""
        self._pacing = PacingPage(supervisor)

    def process_request(self, request: Any, client_address: Any) -> None:
        """Serve a connection on a thread of its own, once there is room. Others wait in the backlog."""
        while len(self._open) >= MOST_CONNECTIONS:
            for oldest, since in list(self.idle_since.items())[:1]:
                if time.monotonic() > since + _IDLE_S:
                    with suppress(OSError):
                        oldest.shutdown(socket.SHUT_RDWR)
            time.sleep(_PAUSE_S if self.idle_since else _IDLE_S / 10)
        self._open.add(request)
        self.idle_since[request] = time.monotonic()
        framework.spawn(partial(self.process_request_thread, request, client_address))

    def close_request(self, request: Any) -> None:
        """Close a connection, which makes room."""
        self.idle_since.pop(request, None)
        super().close_request(request)
        self._open.discard(request)

    def page(self, path: str, query: str = "") -> tuple[HTTPStatus, str, Iterable[str]]:
        """The code, type and body of a page. A body that lists paths is made while it is read."""
        if path not in _PAGES:
            return HTTPStatus.NOT_FOUND, _TEXT, [f"the pages are {', '.join(_PAGES)}\n"]
        if path == "/pacing":
            asked = dict(parse_qsl(query))
            with self._turn():
                pacing = self._pacing.json(asked.get("host", ""), asked.get("known", ""))
            return HTTPStatus.NOT_FOUND if "error" in pacing else HTTPStatus.OK, _JSON, [json.dumps(pacing)]
        if path == "/part":
            part = part_page(self._supervisor.config.compiler.plan, dict(parse_qsl(query)))
            return HTTPStatus.NOT_FOUND if "error" in part else HTTPStatus.OK, _JSON, [json.dumps(part)]
        with self._lock:
            snapshot = Snapshot.of(self._supervisor)
            paths = PathsInForce(self._supervisor, self._turn) if path in ("/metrics", "/paths") else None
        queues.prepare(snapshot)
        seen = status.status(snapshot)
        if path == "/health":
            problems = [*seen["problems"], *seen["queue_problems"]]
            code = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
            role = [f"role: {seen['role']}"] if seen["election"] else []
            return code, _TEXT, [f"{line}\n" for line in (problems or ["ok"]) + role]
        if paths and path == "/metrics":
            from . import metrics

            return HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.exposition(seen, paths)
        if paths:
            return HTTPStatus.OK, _JSON, paths.json()
        return (
            HTTPStatus.OK,
            _JSON,
            [json.dumps(seen if path == "/status" else {"switches": seen["switches"]})],
        )

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """One piece of a long page. Pages queue up apart, so that the controller never waits for two."""
        with self._long_pages:
            with self._lock:
                yield
            time.sleep(_PAUSE_S)


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 30

    def handle(self) -> None:
        with suppress(ConnectionError, TimeoutError):
            super().handle()

    def do_GET(self) -> None:
        self.server.idle_since.pop(self.request, None)
        code, kind, body = self.server.page(*self.path.partition("?")[::2])
        pieces, held = map(str.encode, body), bytearray()
        for piece in pieces:
            held += piece
            if len(held) > _MOST_HELD_BYTES:
                break
        self.send_response(code)
        self.send_header("Content-Type", kind)
        if len(held) <= _MOST_HELD_BYTES:
            self.send_header("Content-Length", str(len(held)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(held)
            self.wfile.writelines(pieces)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        _log.debug(format, *args)
