"""The application, for os-ken and Ryu alike. It hands each event to the supervisor."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..enforcement.pipeline import CONTROLLER
from .openflow import framework, wire
from .openflow.session import error_name
from .supervisor import Supervisor

_events = framework.module("controller.ofp_event")
_handler = framework.module("controller.handler")
_MAIN, _DEAD = _handler.MAIN_DISPATCHER, _handler.DEAD_DISPATCHER
_on: Callable[..., Callable[[Callable[..., None]], Callable[..., None]]] = _handler.set_ev_cls
# Below the service's tick, so that each tick advances.
_ADVANCE_INTERVAL_S = 0.02
# Between two turns of a long job, for the threads that serve the switches and the HTTP pages.
_PAUSE_S = 0.0002


class EventCall(framework.module("controller.event").EventBase):  # type: ignore[misc]
    """Something for the application's thread to do, given the time."""

    def __init__(self, call: Callable[[float], None]) -> None:
        super().__init__()
        self.call = call


class Gmanet(framework.app_base()):  # type: ignore[misc]
    """Keeps the switches of a network in line with its plan."""

    OFP_VERSIONS = (wire.VERSION,)

    def __init__(self, *args: Any, supervisor: Supervisor, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.supervisor = supervisor
        self.lock = framework.lock()
        self._advanced_at = 0.0

    def post(self, call: Callable[[float], None]) -> None:
        """Have `call` made on the application's thread, in order with the switches' events."""
        self.send_event(self.name, EventCall(call))

    @_on(EventCall)
    def _called(self, event: EventCall) -> None:
        with self._turn() as now:
            event.call(now)

    @_on(_events.EventOFPStateChange, [_MAIN, _DEAD])
    def _state_changed(self, event: Any) -> None:
        with self._turn() as now:
            if event.state == _MAIN:
                self.supervisor.connected(event.datapath, now)
            else:
                self.supervisor.disconnected(event.datapath)

    @_on(_events.EventOFPPortStateChange, _MAIN)
    def _port_changed(self, event: Any) -> None:
        with self._turn(at_once=True) as now:
            self.supervisor.ports_changed(event.datapath, now)

    @_on(_events.EventOFPPacketIn, _MAIN)
    def _packet_in(self, event: Any) -> None:
        with self._turn() as now:
            msg, port = event.msg, event.msg.match.get("in_port", 0)
            if port == CONTROLLER:
                self.supervisor.beacon_in(msg.datapath, bytes(msg.data), now)
            else:
                self.supervisor.packet_in(msg.datapath, port, bytes(msg.data))

    @_on(_events.EventOFPErrorMsg, [_handler.CONFIG_DISPATCHER, _MAIN])
    def _error(self, event: Any) -> None:
        with self._turn():
            msg, datapath = event.msg, event.msg.datapath
            sent = datapath.ofproto.ofp_msg_type_to_str(msg.data[1]) if len(msg.data) > 1 else "a message"
            known = datapath.id in self.supervisor.rollout.switches
            self.supervisor.journal.openflow_error(
                self.supervisor.name(datapath.id) if known else "unknown switch",
                f"{error_name(datapath, msg.type, msg.code)}, caused by: {sent} from another application",
            )

    @contextmanager
    def _turn(self, *, at_once: bool = False) -> Iterator[float]:
        """One event's turn, and what follows from it.

        `advance` looks at every switch, so events that wait in a row share one, and routine ones need none.
        What must not wait for the others, such as a port's failure, has its own `at_once`.
        """
        with self._guarded():
            yield time.monotonic()
            if at_once or self._is_urgent() or time.monotonic() >= self._advanced_at + _ADVANCE_INTERVAL_S:
                self._advance()
        while self._is_urgent():
            time.sleep(_PAUSE_S)
            with self._guarded():
                self._advance()

    def _is_urgent(self) -> bool:
        return self.supervisor.has_work and self.events.empty()

    def _advance(self) -> None:
        self.supervisor.advance(time.monotonic())
        self._advanced_at = time.monotonic()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """After a failure the supervisor starts over, and the next event still gets its turn."""
        with self.lock:
            try:
                yield
            except Exception as error:
                self.supervisor.failed(error, time.monotonic())
