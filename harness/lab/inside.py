"""The first process in a lab's namespaces. It keeps them alive, and a child of it answers the caller."""

import os
import resource
import select
import signal
import sys
import traceback
from multiprocessing.connection import Connection

from ...allocation import GmanetError
from .handle import Lab


def main(channel: int, lifeline: int) -> None:
    """Serve calls on `channel` until `lifeline` closes, or the child that serves them ends."""
    # Ctrl-C is the caller's to handle. A handler rather than SIG_IGN, which commands would inherit.
    signal.signal(signal.SIGINT, lambda *_: None)
    if worker := os.fork():
        os.close(channel)
        ended = [lifeline, os.pidfd_open(worker)]
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # Reaps the orphans.
        select.select(ended, [], [])
    else:
        os.close(lifeline)
        os.set_inheritable(channel, False)
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))
        _serve(Connection(channel))
    os._exit(0)


def _serve(connection: Connection) -> None:
    lab = Lab(None)
    while True:
        try:
            method, args, *named = connection.recv()
            try:
                reply = None, getattr(lab, method)(*args, **dict(named))
            except Exception as error:
                if not isinstance(error, GmanetError):
                    error.add_note(f"In the lab:\n{traceback.format_exc()}")
                connection.send((error, None))
            else:
                connection.send(reply)
        except (EOFError, OSError):
            return


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
