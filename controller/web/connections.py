"""HTTP connections: Tornado speaks the protocol, and this file says how much its clients may hold.

One thread serves all connections, and never waits for one. Pages are made on other threads, a few at a time.
At any limit, the connection that has gone longest without progress gives way.
"""

import asyncio
import logging
import re
import socket
import ssl
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from email.utils import formatdate
from http import HTTPStatus
from typing import Any, NamedTuple, Protocol, TypeVar

from tornado.http1connection import HTTP1Connection
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPMessageDelegate, RequestStartLine, ResponseStartLine
from tornado.iostream import IOStream, SSLIOStream, StreamClosedError

from ..openflow import framework
from .body import Body

_log = logging.getLogger(__name__)
# Tornado would log each malformed request and failed handshake, so that any client could fill the log.
logging.getLogger("tornado.general").setLevel(logging.CRITICAL)
_Result = TypeVar("_Result")

TEXT, JSON = "text/plain; charset=utf-8", "application/json"
MOST_HEADER_BYTES = 16 * 2**10
MOST_UNSENT_BYTES = 16 * 2**20
PATIENCE_S = 30
_AT_ONCE_IN_A_LANE = 2
# Time for a handshake and a request, before a connection can lose its place to a new one.
_GRACE_S = 0.25


class Request(NamedTuple):
    """What a client asks. `arrived_at` is our own address."""

    path: str
    query: str
    host: str
    authorization: str
    arrived_at: str


class Page(NamedTuple):
    """An answer. Its `body` may be made while it is read."""

    code: HTTPStatus
    kind: str
    body: Iterable[str]
    headers: tuple[tuple[str, str], ...] = ()


class Site(Protocol):
    """What is served. All but `page` must return at once."""

    def tls(self) -> ssl.SSLContext | None:
        """For the next connection."""

    def most_connections(self) -> int:
        """Further ones wait in the kernel's backlog."""

    def refusal(self, request: Request) -> Page | None:
        """The answer for one who may not ask this."""

    def lane(self, request: Request) -> str:
        """A request waits only for others of its lane. There must be few lanes."""

    def page(self, path: str, query: str) -> Page:
        """Called on a thread of its own."""


@dataclass
class _Client:
    address: str
    progress_at: float
    unsent_bytes: int = 0


def serve(listening: socket.socket, site: Site) -> None:
    """Answer requests for ever."""

    async def run() -> None:
        server = _Server(
            None,
            max_header_size=MOST_HEADER_BYTES,
            chunk_size=MOST_HEADER_BYTES,
            max_buffer_size=4 * MOST_HEADER_BYTES,
            max_body_size=MOST_HEADER_BYTES,
            idle_connection_timeout=PATIENCE_S,
            body_timeout=PATIENCE_S,
        )
        await server.accept(listening, site)

    asyncio.new_event_loop().run_until_complete(run())


class _Server(HTTPServer):
    async def accept(self, listening: socket.socket, site: Site) -> None:
        """In place of Tornado's own listener, which has no limit and keeps its first certificate."""
        self._site = site
        self._clients: dict[IOStream, _Client] = {}  # In the order of their last progress.
        self._lanes: dict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(_AT_ONCE_IN_A_LANE))
        self._answering: set[asyncio.Task[None]] = set()
        listening.setblocking(False)
        while True:
            try:
                raw, address = await asyncio.get_running_loop().sock_accept(listening)
            except OSError as error:
                _log.error("cannot accept an HTTP connection: %s", error)
                await asyncio.sleep(1)
                continue
            await self._make_room()
            try:
                self._take(raw, address)
            except OSError:
                raw.close()  # It has hung up already.

    async def _make_room(self) -> None:
        await asyncio.sleep(0)  # Or a full backlog would keep the others from their turn.
        while len(self._clients) >= self._site.most_connections():
            stream, oldest = next(iter(self._clients.items()))
            if time.monotonic() < oldest.progress_at + _GRACE_S:
                await asyncio.sleep(_GRACE_S / 25)
            else:
                self._hang_up(stream)

    def _take(self, raw: socket.socket, address: Any) -> None:
        client = _Client(raw.getsockname()[0], time.monotonic())
        kind: type[IOStream] = _PlainStream
        if tls := self._site.tls():
            raw, kind = tls.wrap_socket(raw, server_side=True, do_handshake_on_connect=False), SSLIOStream
        stream = kind(raw, max_buffer_size=self.max_buffer_size, read_chunk_size=self.read_chunk_size)
        self._clients[stream] = client
        self.handle_stream(stream, address)

    def start_request(self, server_conn: Any, request_conn: Any) -> HTTPMessageDelegate:
        def asked(line: RequestStartLine, headers: HTTPHeaders) -> None:
            task = asyncio.create_task(self._answer(request_conn, line, headers))
            self._answering.add(task)
            task.add_done_callback(self._answering.discard)

        return _Asking(asked)

    def on_close(self, server_conn: Any) -> None:
        super().on_close(server_conn)
        self._hang_up(server_conn.stream)

    def _hang_up(self, stream: IOStream) -> None:
        self._clients.pop(stream, None)
        stream.close()

    def _progress(self, stream: IOStream, unsent_bytes: int = 0) -> _Client:
        if stream.closed():
            raise StreamClosedError
        client = self._clients[stream] = self._clients.pop(stream)
        client.progress_at, client.unsent_bytes = time.monotonic(), unsent_bytes
        return client

    async def _answer(
        self, connection: HTTP1Connection, line: RequestStartLine, headers: HTTPHeaders
    ) -> None:
        try:
            with suppress(StreamClosedError):
                told = (headers.get(name, "") for name in ("Host", "Authorization"))
                path, _, query = re.sub("^/+", "/", line.path).partition("?")
                request = Request._make((path, query, *told, self._progress(connection.stream).address))
                wants_to_stay = "keep-alive" in headers.get("Connection", "").lower()
                await self._send_page(connection, line, request, wants_to_stay=wants_to_stay)
        except Exception:
            _log.exception("cannot serve %.100r", line.path)
            self._hang_up(connection.stream)

    async def _send_page(
        self, connection: HTTP1Connection, line: RequestStartLine, request: Request, *, wants_to_stay: bool
    ) -> None:
        stream, page = connection.stream, self._site.refusal(request)
        if line.method not in ("GET", "HEAD"):
            page = Page(HTTPStatus.NOT_IMPLEMENTED, TEXT, ["the pages can only be read\n"])
        async with AsyncExitStack() as place:
            if page:
                body = Body(page.body)
            else:
                await place.enter_async_context(self._lanes[self._site.lane(request)])
                self._progress(stream)
                page, body = await _apart(lambda: self._begin(request))
            # A client may read to the connection's end. One of HTTP/1.0 must, if there is no length.
            stays = wants_to_stay and (body.length is not None or line.version != "HTTP/1.0")
            start = ResponseStartLine("HTTP/1.1", page.code, page.code.phrase)
            self._progress(stream)
            has_body = line.method != "HEAD"
            connection.write_headers(start, _headers(page, body.length, stays=stays), body.piece * has_body)
            while has_body and not body.is_last:
                await self._taken(stream, len(body.piece))
                await _apart(body.advance)
                self._progress(stream)
                connection.write(body.piece)
        size = len(body.piece)
        del body  # Or a client that does not read would hold the page twice.
        await self._taken(stream, size)
        connection.finish()
        if not stays:
            await self._taken(stream, 0)
            self._hang_up(stream)

    def _begin(self, request: Request) -> tuple[Page, Body]:
        page = self._site.page(request.path, request.query)
        return page._replace(body=()), Body(page.body)

    async def _taken(self, stream: IOStream, size: int) -> None:
        """Wait until the kernel has all that was written."""
        if stream.writing():
            self._progress(stream, size)
            holding = [each for each, client in self._clients.items() if client.unsent_bytes]
            while (
                len(holding) > 1
                and sum(self._clients[each].unsent_bytes for each in holding) > MOST_UNSENT_BYTES
            ):
                self._hang_up(holding.pop(0))
        patience = asyncio.get_running_loop().call_later(PATIENCE_S, self._hang_up, stream)
        try:
            await stream.write(b"")  # The futures of the connection's own writes never end if it is closed.
        finally:
            patience.cancel()
        self._progress(stream)


class _PlainStream(IOStream):
    """Answers a client that shuts its own side after the request, as `nc -N` does. Tornado would hang up."""

    _pauses = False

    def read_from_fd(self, buf: bytearray | memoryview) -> int | None:
        if (size := super().read_from_fd(buf)) != 0:
            return size
        self._pauses = not self._pauses
        if self._pauses:
            return None  # So that Tornado first looks at what has come.
        if self.reading():
            return 0
        buf[0] = ord("\r")  # Between requests, Tornado watches for the end only while it holds nothing.
        return 1


class _Asking(HTTPMessageDelegate):
    def __init__(self, asked: Callable[[RequestStartLine, HTTPHeaders], None]) -> None:
        self._asked = asked

    def headers_received(self, start_line: Any, headers: HTTPHeaders) -> None:
        self._head = start_line, headers

    def finish(self) -> None:
        self._asked(*self._head)


def _headers(page: Page, length: int | None, *, stays: bool) -> HTTPHeaders:
    return HTTPHeaders(
        {
            **dict(page.headers),
            "Date": formatdate(usegmt=True),
            "Content-Type": page.kind,
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-store",
            **({} if length is None else {"Content-Length": str(length)}),
            **({} if stays else {"Connection": "close"}),
        }
    )


async def _apart(work: Callable[[], _Result]) -> _Result:
    """Do `work` on a thread of the framework's kind, where it may wait for the supervisor's lock."""
    return await asyncio.wrap_future(framework.start(work))
