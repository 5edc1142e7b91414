"""Offers the live pages of a lab's controllers on the machine's own loopback.

Those listen in the lab's network namespace, which no browser can reach. A socket stays in the namespace
where it was made, so the caller listens, and hands its sockets to a program in the lab that passes bytes on.
"""

import asyncio
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from tempfile import TemporaryDirectory

from ..allocation import MachineError, Network
from ..devices.address import Address, parse_address
from ..domains.cutting import named_domains
from ..topologies import dump_network
from .lab import Lab
from .lab.daemons.controller_process import HTTP_ADDRESS
from .options import LabOptions

_LOOPBACK = "127.0.0.1"
_START_S = 60
# Pairs' traffic is measured at each sync. The names keep other web sites from reading the page.
_CONTROLLER_ARGS = ("--sync-interval=2", "--http-name=localhost", f"--http-name={_LOOPBACK}")


@dataclass(frozen=True)
class Pages:
    """A listening socket for each controller of `network`, or none if no page is wanted."""

    network: Network
    servers: Sequence[socket.socket]

    def adjusted(self, options: LabOptions) -> LabOptions:
        """The options for the lab that is to be watched."""
        more = _CONTROLLER_ARGS if self.servers else ()
        return replace(options, controller_args=(*more, *options.controller_args))

    def offer(self, lab: Lab, tell: Callable[[str], None]) -> None:
        """Lead each socket to its controller for as long as the lab lasts, and `tell` the addresses."""
        if not self.servers:
            return
        addresses = {"The live page": HTTP_ADDRESS}
        if named_domains(self.network):
            addresses = {
                f"The page of domain {name}": http for name, (_, http) in lab.domain_addresses().items()
            }
        else:
            _give_contracts(lab)
        switch = min(self.network.switch_by_name, key=lab.apart().__contains__)
        with TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as door:
            door.bind(f"{folder}/door")
            door.listen()
            door.settimeout(_START_S)
            program = lab.spawn(
                switch, [sys.executable, "-P", "-m", __name__, f"{folder}/door", *addresses.values()]
            )
            try:
                with door.accept()[0] as inside:
                    for server in self.servers:
                        socket.send_fds(inside, [b"."], [server.fileno()])
            except OSError:
                raise MachineError(f"cannot offer the page: {lab.wait(program, 1).stderr}") from None
        for name, server in zip(addresses, self.servers, strict=True):
            tell(f"{name} is at http://{Address(*server.getsockname())}/")


@contextmanager
def open_pages(network: Network, port: int | None) -> Iterator[Pages]:
    """Listen from `port` on, or with 0 wherever the system chooses. That fails before any lab is built."""
    count = len(set(named_domains(network).values())) or 1
    with ExitStack() as stack:
        servers = []
        for each in () if port is None else range(port, port + count) if port else [0] * count:
            try:
                servers.append(stack.enter_context(socket.create_server((_LOOPBACK, each))))
            except (OSError, OverflowError) as error:
                cause = str(error).partition(" (while")[0]
                raise MachineError(
                    f"cannot offer the page at port {each} ({cause}): choose another with --page-port"
                ) from None
        yield Pages(network, servers)


def _give_contracts(lab: Lab) -> None:
    """A lab's controller usually gets none but lanes. They are rounded down, as the scaled meters are."""
    network = lab.plan().network
    if all(each.dedicated for each in network.paths.require):
        return
    rounded = (
        each if each.dedicated else replace(each, rate_bps=each.rate_bps // 1000 * 1000)
        for each in network.paths.require
    )
    require = tuple(each for each in rounded if each.rate_bps)
    lab.reload(dump_network(replace(network, paths=replace(network.paths, require=require))), wait=False)
    lab.start_controller()  # A reload would refuse a contract that is broken from the start.


async def _serve(door: str, addresses: Sequence[str]) -> None:
    with socket.socket(socket.AF_UNIX) as outside:
        outside.connect(door)
        given = [socket.socket(fileno=socket.recv_fds(outside, 1, 1)[1][0]) for _ in addresses]
    servers = [
        await asyncio.start_server(partial(_connect, parse_address(address)), sock=server)
        for server, address in zip(given, addresses, strict=True)
    ]
    await asyncio.gather(*(server.serve_forever() for server in servers))


async def _connect(controller: Address, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        answers, requests = await asyncio.open_connection(*controller)
    except OSError:
        writer.close()
    else:
        await asyncio.gather(_pass_on(reader, requests), _pass_on(answers, writer))


async def _pass_on(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await reader.read(2**16):
            writer.write(data)
            await writer.drain()
    writer.close()


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1], sys.argv[2:]))
