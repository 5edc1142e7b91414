"""What `gmanet controller` and `gmanet status` say to bad input."""

import socket
import subprocess
import sys
import threading

import pytest
from click.testing import CliRunner

from gmanet.cli.main import main
from gmanet.devices.address import parse_address

ANY_PORT = ("--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")


def controller(*args, module=("gmanet.cli", "controller"), cwd=None):
    argv = [sys.executable, "-m", *module, *ANY_PORT, *map(str, args)]
    done = subprocess.run(argv, capture_output=True, text=True, timeout=120, cwd=cwd)
    assert "Traceback" not in done.stderr
    return done.returncode, done.stderr


@pytest.mark.parametrize(
    ("text", "address"),
    [("6653", ("127.0.0.1", 6653)), (":1", ("127.0.0.1", 1)), ("[::1]:5", ("::1", 5)), ("a.b:0", ("a.b", 0))],
)
def test_addresses(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--listen", "localhost", "write HOST:PORT"),
        ("--listen", "::1:6653", "write HOST:PORT"),
        ("--http", "127.0.0.1:65536", "write HOST:PORT"),
        ("--http", "http://127.0.0.1:1", "write HOST:PORT"),
        ("--http", "a..b:1", "write HOST:PORT"),
        ("--meter-ids", "100", "write FIRST-LAST"),
        ("--meter-ids", "9-3", "rising range"),
        ("--first-table", "250", "first table must be 0 to 248"),
        ("--hold-down", "nan", "not a number of seconds"),
        ("--sync-interval", "5s", "not a number of seconds from 0.1 up"),
        ("--tls-cert", __file__, "TLS needs all of"),
        ("--tls-revoked", __file__, "need --tls-cert"),
        ("--http-key", __file__, "need each other"),
        ("--http-name", "example.org:9653", "without a port"),
    ],
)
def test_a_bad_option(option, value, message):
    result = CliRunner().invoke(main, ["controller", "no-such-file.yaml", *ANY_PORT, option, value])
    assert (result.exit_code, message in result.output) == (2, True), result.output


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--app", "no_such_module"], "--app no_such_module: cannot load it"),
        (["--app", "json"], "defines no subclass of os_ken's OSKenApp"),
        ([f"--tls-{name}={__file__}" for name in ("cert", "key", "ca")], "both must be PEM files"),
    ],
)
def test_what_cannot_be_loaded(args, message):
    code, said = controller("ba:4,1", *args)
    assert (code, message in said) == (2, True), said


def test_an_application_in_the_working_directory_is_found(tmp_path):
    (tmp_path / "mine.py").write_text("raise RuntimeError('found me')")
    code, said = controller("ba:4,1", "--app", "mine", module=("gmanet.controller",), cwd=tmp_path)
    assert (code, "found me" in said) == (2, True), said


def test_too_many_hosts():
    code, said = controller("ba:1001,1")
    assert (code, "1,001 hosts are more than the 1,000" in said) == (2, True), said


def test_a_port_in_use():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        code, said = controller("ba:4,1", "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert (code, "choose another with --listen" in said) == (3, True), said


@pytest.mark.parametrize(
    "answer", [b"", b"\x04\x00\x00\x08abcd", b"HTTP/1.0 200 OK\r\n\r\n{}", b"HTTP/1.0 404 No\r\n\r\n"]
)
@pytest.mark.parametrize("form", ["127.0.0.1:{}", "http://127.0.0.1:{}/"])
def test_status_of_something_that_is_no_controller(answer, form):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as peer:
                peer.recv(4096)
                peer.sendall(answer)

        threading.Thread(target=serve, daemon=True).start()
        result = CliRunner().invoke(main, ["status", "--http", form.format(server.getsockname()[1])])
    assert (result.exit_code, "is not a gmanet controller" in result.output) == (3, True), result.output
