"""Which datapaths are connected, and which of them are switches of the network that we talk to."""

import logging
from collections.abc import Callable

from ..enforcement import Layout, Table
from .openflow.session import Connection, Session
from .routing import Routing
from .standby.leadership import Leadership

_log = logging.getLogger(__name__)


class Switchboard:
    """`connections` has every datapath; `sessions` those that are ours. `on_loss` hears of each that goes."""

    def __init__(
        self, routing: Routing, layout: Layout, leadership: Leadership, on_loss: Callable[[], None]
    ) -> None:
        self.connections: dict[int, Connection] = {}
        self.sessions: dict[int, Session] = {}
        self._routing, self._layout, self._leadership, self._on_loss = routing, layout, leadership, on_loss

    def session(self, connection: Connection) -> Session | None:
        """None if the datapath is not ours, or has connected again since."""
        session = self.sessions.get(connection.id)
        return session if session and session.connection is connection else None

    def fits(self, connection: Connection) -> bool:
        """Whether a switch has enough tables."""
        return connection.tables >= self._layout.first_table + len(Table)

    def add(self, connection: Connection) -> bool:
        """Take a connection in place of the datapath's last. Returns whether that is in the network."""
        if stale := self.connections.get(connection.id):
            self.remove(stale)
        self.connections[connection.id] = connection
        name = self._routing.name(connection.id)
        if ours := connection.id in self._routing.rollout.switches:
            _log.info("%s: connected from %s", name, connection.peer)
        else:
            _log.warning("%s (%s) is not in the network, and gets no rules", name, connection.peer)
        return ours

    def remove(self, connection: Connection) -> None:
        """A connection has ended."""
        dpid, rollout = connection.id, self._routing.rollout
        if self.connections.get(dpid) is connection:
            del self.connections[dpid]
            self._on_loss()
            if self.sessions.pop(dpid, None) and dpid in rollout.switches:
                _log.info("%s: disconnected; it keeps the rules that it has", self._routing.name(dpid))
                rollout.lost(dpid)

    def drop(self, connection: Connection) -> None:
        """End a connection."""
        connection.abort()
        self.remove(connection)

    def without_session(self) -> list[Connection]:
        """The connected switches of the network that we do not talk to."""
        dpids = self._routing.rollout.switches.keys() & self.connections.keys() - self.sessions.keys()
        return [self.connections[dpid] for dpid in dpids]

    def open_session(self, connection: Connection) -> None:
        """Start talking to a switch."""
        self.sessions[connection.id] = Session(connection, self._layout, self._leadership.role_to_ask)

    def release_retired(self) -> None:
        """Stop talking to the switches that have left the network and been emptied."""
        for dpid in self.sessions.keys() - self._routing.rollout.switches.keys():
            if self.sessions[dpid].asked_at is not None:
                self.drop(self.sessions[dpid].connection)  # Its answer would confuse a later session.
            self.sessions.pop(dpid, None)
