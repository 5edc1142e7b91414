import socket
import threading
from copy import deepcopy

from simulator import installed
from small_networks import wired

from gmanet.controller.web import status
from gmanet.controller.web.server import WebServer
from gmanet.controller.web.snapshot import Snapshot


def test_nothing_that_happens_later_changes_a_snapshot():
    model = installed(wired("a-b b-c c-a"))
    events = (
        lambda: model.set_down([0]),
        lambda: model.empty("b"),
        lambda: model.set_down([]),
        lambda: model.switches["a"].refuses.add("flows"),
        lambda: model.reload(wired("a-b b-c")),
        lambda: model.disconnect("c"),
    )
    taken = []
    for event in events:
        snapshot = Snapshot.of(model.supervisor)
        taken.append((snapshot, deepcopy(status.status(snapshot))))
        event()
        model.run(0.5)
    assert all(status.status(snapshot) == then != model.status for snapshot, then in taken)


def test_the_status_is_made_with_the_lock_free(monkeypatch):
    lock, make, held = threading.Lock(), status.status, []
    monkeypatch.setattr(status, "status", lambda seen: held.append(lock.locked()) or make(seen))
    with WebServer(socket.socket(), installed(wired("a-b")).supervisor, lock) as server:
        for page in ("/health", "/status", "/metrics"):
            server.page(page)
    assert held == [False] * 3
