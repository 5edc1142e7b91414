"""Asking Open vSwitch many things at once on its own sockets, where a program for each would take minutes."""

import json
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from ....allocation import MachineError

_TIMEOUT_S = 120
# ovs-vswitchd answers ten commands of a connection in each turn of its loop, and a turn visits every bridge.
_CONNECTIONS, _COMMANDS_A_TURN = 20, 10

_HEADER = struct.Struct("!BBHI")
_OPENFLOW_13 = 4
_HELLO, _ERROR, _MULTIPART_REQUEST, _MULTIPART_REPLY, _BARRIER, _BARRIER_REPLY, _METER_MOD = (
    0,
    1,
    18,
    19,
    20,
    21,
    29,
)
_ALL_METER_CONFIGS = struct.pack("!H6xI4x", 10, 0xFFFF_FFFF)
_MODIFY = struct.pack("!H", 1)


def appctl(control: Path, commands: Sequence[Sequence[str]]) -> list[str]:
    """What `ovs-appctl` would print for each command. `control` is the daemon's socket."""
    answers = []
    with ExitStack() as opened:
        lines = [opened.enter_context(_connected(control)) for _ in range(_CONNECTIONS)]
        turns = [commands[n : n + _COMMANDS_A_TURN] for n in range(0, len(commands), _COMMANDS_A_TURN)]
        for start in range(0, len(turns), _CONNECTIONS):
            asked = list(zip(lines, turns[start : start + _CONNECTIONS], strict=False))
            for line, turn in asked:
                calls = ({"id": 0, "method": name, "params": arguments} for name, *arguments in turn)
                line.sendall("".join(map(json.dumps, calls)).encode())
            for line, turn in asked:
                answers += _results(line, len(turn))
    return answers


def fill_buckets(bridge: Path) -> None:
    """Write every meter of a bridge again just as it is, which fills its bucket. `bridge` is its socket."""
    with _connected(bridge) as line:
        line.sendall(_message(_HELLO))
        changes = []
        for reply in _exchange(line, _message(_MULTIPART_REQUEST, _ALL_METER_CONFIGS)):
            configs = reply[8:]
            while configs:
                # A meter's configuration is its modification, with a length in the place of the command.
                length = int.from_bytes(configs[:2])
                changes.append(_message(_METER_MOD, _MODIFY + configs[2:length]))
                configs = configs[length:]
        list(_exchange(line, b"".join(changes)))


def _connected(path: Path) -> socket.socket:
    line = socket.socket(socket.AF_UNIX)
    line.settimeout(_TIMEOUT_S)
    try:
        line.connect(str(path))
    except OSError as error:
        line.close()
        raise MachineError(f"Open vSwitch does not answer at {path.name}: {error.strerror}") from None
    return line


def _results(line: socket.socket, count: int) -> list[str]:
    decoder, text = json.JSONDecoder(), ""
    results: list[str] = []
    while len(results) < count:
        try:
            reply, end = decoder.raw_decode(text)
        except json.JSONDecodeError:
            text += _received(line, 2**16).decode("latin-1")
            continue
        if reply.get("error"):
            raise MachineError(f"Open vSwitch refused a command: {reply['error']}")
        results.append(reply["result"])
        text = text[end:]
    return results


def _message(kind: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(_OPENFLOW_13, kind, _HEADER.size + len(body), 0) + body


def _exchange(line: socket.socket, requests: bytes) -> Iterator[bytes]:
    """Send messages, and yield the bodies of the multipart replies until all are carried out."""
    line.sendall(requests + _message(_BARRIER))
    while True:
        _, kind, length, _ = _HEADER.unpack(_exactly(line, _HEADER.size))
        body = _exactly(line, length - _HEADER.size)
        if kind == _BARRIER_REPLY:
            return
        if kind == _ERROR:
            raise MachineError(f"Open vSwitch refused to write a meter again (error {body[:4].hex()})")
        if kind == _MULTIPART_REPLY:
            yield body


def _exactly(line: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        data += _received(line, size - len(data))
    return data


def _received(line: socket.socket, most: int) -> bytes:
    try:
        if data := line.recv(most):
            return data
    except OSError:
        pass
    raise MachineError("Open vSwitch stopped answering")
