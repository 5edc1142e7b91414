"""The read-only HTTP server."""

import json
import logging
import socket
from contextlib import AbstractContextManager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from ..supervisor import Supervisor
from . import status

_log = logging.getLogger(__name__)
_TEXT, _JSON = "text/plain; charset=utf-8", "application/json"
_PAGES = ("/health", "/status", "/switches", "/paths", "/metrics")


class WebServer(ThreadingHTTPServer):
    """Serves on a socket that is already listening. `lock` guards the supervisor."""

    def __init__(
        self, server: socket.socket, supervisor: Supervisor, lock: AbstractContextManager[Any]
    ) -> None:
        super().__init__(server.getsockname()[:2], _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self._supervisor, self._lock = server, supervisor, lock

    def page(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        """The code, type and body of a page."""
        if path not in _PAGES:
            return HTTPStatus.NOT_FOUND, _TEXT, f"the pages are {', '.join(_PAGES)}\n".encode()
        with self._lock:
            seen, list_paths = status.status(self._supervisor), status.paths(self._supervisor)
        if path == "/health":
            code = HTTPStatus.OK if seen["in_sync"] else HTTPStatus.SERVICE_UNAVAILABLE
            return code, _TEXT, "".join(f"{line}\n" for line in seen["problems"] or ["ok"]).encode()
        if path == "/metrics":
            from . import metrics

            return HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.exposition(seen, list_paths())
        if path != "/status":
            seen = {"paths": list_paths()} if path == "/paths" else {"switches": seen["switches"]}
        return HTTPStatus.OK, _JSON, json.dumps(seen).encode()


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 30

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        code, kind, body = self.server.page(self.path.partition("?")[0])
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        _log.debug(format, *args)
