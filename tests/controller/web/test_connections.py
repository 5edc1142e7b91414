"""The limits of the HTTP server, with a site that is made for reaching them."""

import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest

SITE = """
import socket, time
from http import HTTPStatus
from gmanet.controller.web import connections

class Site:
    tls = refusal = lambda *_: None
    most_connections = lambda _: 20
    lane = lambda _, request: request.path

    def page(self, path, query):
        time.sleep({"/stuck": 1000, "/slow": 0.05}.get(path, 0))
        if path.endswith("/path"):
            return connections.Page(HTTPStatus.OK, "text/plain", [path])
        pieces, size = map(int, query.split("x"))
        return connections.Page(HTTPStatus.OK, "text/plain", ("x" * size for _ in range(pieces)))

listening = socket.create_server(("127.0.0.1", 0), backlog=100)
print(listening.getsockname()[1], flush=True)
connections.serve(listening, Site())
"""


@pytest.fixture(scope="module")
def address():
    with subprocess.Popen([sys.executable, "-c", SITE], stdout=subprocess.PIPE) as process:
        try:
            yield "127.0.0.1", int(process.stdout.readline())
        finally:
            process.kill()


@pytest.fixture
def send(address):
    with ExitStack() as stack:

        def send(data):
            client = stack.enter_context(socket.create_connection(address, 10))
            client.sendall(data.encode())
            return client

        yield send


def all_of(client):
    with client.makefile("rb") as stream:
        return stream.read()


def get(address, page, method="GET"):
    with closing(HTTPConnection(*address, timeout=10)) as connection:
        connection.request(method, page)
        answer = connection.getresponse()
        return answer.status, answer.getheader("Content-Length"), len(answer.read())


def test_a_short_page_has_a_length_and_a_long_one_comes_in_pieces(address, send):
    assert get(address, "/?3x10") == (200, "30", 30)
    assert get(address, "/?3x10", "HEAD") == (200, "30", 0)
    assert get(address, "/?80x200000") == (200, "16000000", 16_000_000)
    assert get(address, "/?80x200000", "HEAD") == (200, "16000000", 0)
    assert get(address, "/?100x200000") == (200, None, 20_000_000)
    assert get(address, "/?100x200000", "HEAD") == (200, None, 0)
    answer = all_of(send("GET /?10x2000000 HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"))
    assert answer.count(b"xx") == 10_000_000
    assert get(address, "/?1x1", "DELETE")[0] == 501


@pytest.mark.parametrize("rest", ["1.0", "1.1", "1.1\r\nConnection: keep-alive"])
def test_a_client_that_shuts_its_side_after_the_request_is_answered(send, rest):
    client = send(f"GET /slow?3x2000000 HTTP/{rest}\r\n\r\n")
    client.shutdown(socket.SHUT_WR)
    assert all_of(client).endswith(b"\r\n\r\n" + b"x" * 6_000_000)
    unfinished = send("GET /?1x1 HT")
    unfinished.shutdown(socket.SHUT_WR)
    assert all_of(unfinished) == b""


def test_a_connection_stays_only_for_one_who_asks(send):
    kept, last = "GET /?1x1 HTTP/1.1\r\nConnection: keep-alive\r\n\r\n", "GET /?1x2 HTTP/1.1\r\n\r\n"
    _, first, second = all_of(send(kept + last)).split(b"HTTP/1.1 200")
    assert (b"Connection: close" in first, b"Connection: close" in second) == (False, True)
    assert b"\r\nDate: " in first


def test_a_base_address_may_end_with_a_slash(send):
    assert all_of(send("GET //path?1x1 HTTP/1.0\r\n\r\n")).endswith(b"\r\n\r\n/path")


def test_large_headers_and_large_bodies_are_refused(send):
    assert all_of(send("GET /?1x1 HTTP/1.0\r\nContent-Length: 2\r\n\r\n{}")).startswith(b"HTTP/1.1 200")
    assert all_of(send(f"GET /?1x1 HTTP/1.0\r\nX: {'a' * 16_000}\r\n\r\n")).startswith(b"HTTP/1.1 200")
    assert all_of(send(f"GET /?1x1 HTTP/1.0\r\nX: {'a' * 17_000}\r\n\r\n")) == b""
    assert all_of(send("GET /?1x1 HTTP/1.1\r\nContent-Length: 1000000\r\n\r\n")).startswith(b"HTTP/1.1 400")


@pytest.mark.parametrize("request_text", ["", "GET /", "GET /stuck HTTP/1.1\r\n\r\n"])
def test_the_longest_without_progress_gives_way(address, send, request_text):
    waiting = [send(request_text) for _ in range(40)]
    assert get(address, "/?1x1")[0] == 200
    assert all_of(waiting[0]) == b""


def test_those_who_do_not_read_hold_little_between_them(send):
    first = send("GET /?1x12000000 HTTP/1.0\r\n\r\n")
    first.recv(1)
    second = send("GET /?1x12000000 HTTP/1.0\r\n\r\n")
    second.recv(1)
    assert len(all_of(second)) > 12_000_000 > len(all_of(first))
