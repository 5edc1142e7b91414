"""The network in force can be fetched."""

import socket
import threading

from simulator import installed
from with_lanes import drained, lane, square

from gmanet import load_network
from gmanet.controller.web.server import WebServer


def test_it_loads_back_to_the_network_in_force(tmp_path):
    network = drained(square(lane("ha", "hc", 2, protect=True)), "b")
    with WebServer(socket.socket(), installed(network).supervisor, threading.Lock()) as server:
        (file := tmp_path / "old.yaml").write_text("".join(server.page("/network").body))
    assert load_network(file) == network
