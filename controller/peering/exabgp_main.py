"""The speaker's process: ExaBGP, with a command that opens and closes sessions and leaves the others alone.

ExaBGP's own reload needs the keys in a file, is skipped while any session has updates waiting, and tells a
neighbour that was removed nothing. This is run by its path, so that it starts without importing gmanet.
It is the one place that depends on ExaBGP's insides.
"""
# mypy: disable-error-code="import-untyped"

import ctypes
import json
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from exabgp.application.main import main as run_exabgp
from exabgp.bgp.message import Notify
from exabgp.configuration.configuration import Configuration
from exabgp.reactor.api.command import Command
from exabgp.reactor.network.error import NetworkError
from exabgp.reactor.peer import Peer
from exabgp.rib.outgoing import OutgoingRIB

_PR_SET_PDEATHSIG = 1
_CEASE, _DECONFIGURED = 6, 3
# A session's section must name a process that is defined beside it. Nothing starts this one.
_PROCESS = "process gmanet {\nrun /bin/sh;\nencoder json;\n}\n"
_WRITE_ATTEMPTS = 100


def _change_sessions(reactor: Any, close: list[tuple[str, str, bool]], sections: str) -> Iterator[bool]:
    """In one step, as ExaBGP answers a neighbour that it does not know with a notification."""
    keys = {
        (str(each["local-address"]), str(each["peer-address"])): key
        for key, each in reactor.configuration.neighbors.items()
    }
    for own, far, for_good in close:
        peer = reactor._peers.pop(keys[own, far])
        del reactor.configuration.neighbors[keys[own, far]]
        if for_good and peer.established():
            with suppress(NetworkError):
                list(islice(peer.proto.new_notification(Notify(_CEASE, _DECONFIGURED)), _WRITE_ATTEMPTS))
        peer.remove()
    added = Configuration([_PROCESS + sections], text=True)
    if added.reload() is not True:
        _end_with("the sessions' settings were refused")  # ExaBGP's own words could quote a key.
    for key, neighbour in added.neighbors.items():
        reactor.configuration.neighbors[key] = neighbour
        reactor.register_peer(key, Peer(neighbour, reactor))
    if not reactor._listen_for_neighbors():
        _end_with("it cannot listen at every address")
    yield False


def _end_with(cause: str) -> None:
    """ExaBGP would catch an exit, and log other last words."""
    print(cause, file=sys.stderr, flush=True)
    os._exit(1)


def main() -> None:
    """The arguments are ExaBGP's, and then the controller's process id."""
    # Linux kills the speaker when the controller ends, however it ends. That sends the peers no notification,
    # which would make them drop our routes.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != int(sys.argv.pop()):
        return

    def sessions(_: Any, reactor: Any, service: str, line: str, __: bool) -> None:
        change = _change_sessions(reactor, *json.loads(bytes.fromhex(line.split()[1])))
        reactor.asynchronous.schedule(service, "sessions", change)

    Command.register("sessions", False)(sessions)
    # ExaBGP keeps what it has sent, to answer a route refresh. It would send that again in the next session,
    # when the routes may be gone and the offers lower.
    OutgoingRIB.replace_restart = lambda self, *_: self.clear()
    run_exabgp()


if __name__ == "__main__":
    main()
