"""The Linux calls that the lab needs: packet sockets, namespaces and scheduling."""

import ctypes
import fcntl
import os
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..allocation import MachineError

# Set for every program in a lab. Process 1 is then in the namespace of the switches and the controller.
LAB_VARIABLE = "GMANET_LAB"
# Nicenesses for `prefer`. Each gets six to nine times the CPU of the next, when both want it.
FIRST, SECOND, THIRD = -20, -12, -2

_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_SOL_PACKET, _PACKET_STATISTICS, _PACKET_QDISC_BYPASS, _PACKET_IGNORE_OUTGOING = 263, 6, 20, 23
_SO_TIMESTAMPNS = 35
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 1
_INTERFACE_FLAGS = struct.Struct("16sH22x")
_SYS_PIDFD_GETFD = 438
_CLONE_NEWNET = 0x40000000
_BUFFER_BYTES = 128 * 2**20
_WAKE_LATENCY = Path("/dev/cpu_dma_latency")

_libc = ctypes.CDLL(None, use_errno=True)


def wait_until(condition: Callable[[], object], timeout_s: float, every_s: float = 0.02) -> bool:
    """Whether `condition` came true in time."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(every_s)
    return True


def packet_socket(device: str, ethertype: int) -> socket.socket:
    """A non-blocking raw socket that timestamps the incoming frames of one type, and has room for many."""
    raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    enlarge_buffers(raw)
    raw.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    raw.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
    raw.setblocking(False)
    raw.bind((device, ethertype))
    return raw


def received_frames(raw: socket.socket) -> Iterator[tuple[bytes, float]]:
    """The frames waiting on a `packet_socket`, each with the `time.time()` of its arrival."""
    with suppress(BlockingIOError):
        while True:
            frame, extras, _, _ = raw.recvmsg(2**17, 64)
            seconds, nanoseconds = struct.unpack("ll", extras[0][2])
            yield frame, seconds + nanoseconds / 1e9


def skip_queues(raw: socket.socket) -> None:
    """Send straight to the device from now on, past its traffic control."""
    raw.setsockopt(_SOL_PACKET, _PACKET_QDISC_BYPASS, 1)


def enlarge_buffers(raw: socket.socket) -> None:
    """Give a socket buffers beyond the machine's limit, or without root up to it."""
    for forced, capped in ((_SO_SNDBUFFORCE, socket.SO_SNDBUF), (_SO_RCVBUFFORCE, socket.SO_RCVBUF)):
        try:
            raw.setsockopt(socket.SOL_SOCKET, forced, _BUFFER_BYTES)
        except PermissionError:
            raw.setsockopt(socket.SOL_SOCKET, capped, _BUFFER_BYTES)


def overflowed_frames(raw: socket.socket) -> int:
    """The frames that a packet socket had no room for since the last call."""
    return int(struct.unpack("II", raw.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1])


def packet_sockets_of(pid: int) -> Iterator[socket.socket]:
    """Each packet socket of a process, borrowed until the next one is asked for."""
    with open(f"/proc/{pid}/net/packet") as table:
        inodes = {f"socket:[{line.split()[-1]}]" for line in table}
    process = os.pidfd_open(pid)
    try:
        for number in os.listdir(f"/proc/{pid}/fd"):
            try:
                if os.readlink(f"/proc/{pid}/fd/{number}") not in inodes:
                    continue
            except FileNotFoundError:
                continue
            copy = _libc.syscall(_SYS_PIDFD_GETFD, process, int(number), 0)
            if copy < 0:
                cause = os.strerror(ctypes.get_errno())
                raise MachineError(f"cannot reach Open vSwitch's sockets ({cause}): the lab needs Linux 5.6")
            with socket.socket(fileno=copy) as raw:
                yield raw
    finally:
        os.close(process)


@contextmanager
def network_namespace_of(pid: int) -> Iterator[None]:
    """Sockets opened and programs started in this block are in the network namespace of process `pid`."""
    with open("/proc/self/ns/net") as home, open(f"/proc/{pid}/ns/net") as away:
        if _libc.setns(away.fileno(), _CLONE_NEWNET):
            raise MachineError(f"cannot enter a node's namespace: {os.strerror(ctypes.get_errno())}")
        try:
            yield
        finally:
            _libc.setns(home.fileno(), _CLONE_NEWNET)


def set_device(device: str, up: bool) -> float:
    """As `ip link set`, but starts no program. Returns the `time.time()` just before."""
    with socket.socket(type=socket.SOCK_DGRAM) as any_socket:
        request = _INTERFACE_FLAGS.pack(device.encode(), 0)
        name, flags = _INTERFACE_FLAGS.unpack(fcntl.ioctl(any_socket, _SIOCGIFFLAGS, request))
        flags = flags | _IFF_UP if up else flags & ~_IFF_UP
        request, before = _INTERFACE_FLAGS.pack(name, flags), time.time()
        fcntl.ioctl(any_socket, _SIOCSIFFLAGS, request)
    return before


def prefer(pid: int, niceness: int = FIRST) -> None:
    """Give a session leader and its threads nearly all the CPU that they ask for, where that is allowed.

    Not real-time scheduling: the kernel pauses a real-time thread that is always busy for 50 ms each second.
    """
    with suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            os.setpriority(os.PRIO_PROCESS, int(thread), niceness)
        # Where the kernel shares the CPU by session first, niceness counts only within one.
        Path(f"/proc/{pid}/autogroup").write_text(str(niceness))


@contextmanager
def punctually() -> Iterator[None]:
    """Let this thread, which must sleep most of the time, wake ahead of all others, where that is allowed."""
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
    try:
        yield
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


@contextmanager
def cores_awake() -> Iterator[None]:
    """Have idle cores poll instead of sleeping, where that is allowed. The wish ends with the process, too.

    A virtual core that sleeps is given to another guest, and can take tens of milliseconds to come back.
    """
    with ExitStack() as held:
        with suppress(OSError):
            held.enter_context(_WAKE_LATENCY.open("r+b", buffering=0)).write(struct.pack("i", 0))
        yield
