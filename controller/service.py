"""Puts the controller together, and runs it until it is told to stop."""

import gc
import logging
import signal
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any

from ..allocation import GmanetError, InputError, MachineError
from ..devices.address import Address
from .network_source import NetworkSource
from .openflow import framework
from .settings import Settings
from .supervisor import Supervisor

if TYPE_CHECKING:
    from .app import Gmanet

_log = logging.getLogger(__name__)
_TICK_S = 0.05
_GOODBYE_S = 2


def serve(source: NetworkSource, settings: Settings) -> None:
    """Run until SIGTERM or SIGINT. The switches keep their rules afterwards. For the main thread only."""
    signals: set[int] = set()
    signal.signal(signal.SIGHUP, lambda number, _: signals.add(number))
    framework.use(settings.framework)
    # These must see the framework, and under Ryu its versions of sockets and threads.
    from .app import Gmanet
    from .openflow.listener import Listener
    from .openflow.tls import server_context
    from .web.server import WebServer

    tls = server_context(*settings.tls) if settings.tls else None
    supervisor = Supervisor(source.load(settings.layout), settings.layout, settings.timing)
    openflow, http = _listen(settings.listen, "--listen"), _listen(settings.http, "--http")
    manager = _as_daemon(partial(framework.start_apps, Gmanet, settings.apps, supervisor=supervisor))
    app = manager.applications[Gmanet.__name__]
    listener = Listener(
        openflow,
        tls,
        expected=lambda: supervisor.rollout.switches,
        answered=lambda channel, replies: app.post(partial(supervisor.answered, channel, replies)),
        refused=lambda reason, text: app.post(lambda _: supervisor.journal.refused(reason, text)),
    )
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.add(number))
    # Rules are many small tuples without cycles. Collecting them again and again only delays a failover.
    gc.freeze()
    gc.set_threshold(100_000)
    _spawn(listener.run)
    _spawn(WebServer(http, supervisor, app.lock).serve_forever)
    _spawn(partial(_keep_reloading, app, source, settings, signals))
    _log.info(
        "%d switches and %d paths, on %s. OpenFlow%s at %s, HTTP at %s",
        len(supervisor.network.switches),
        len(supervisor.config.compiler.plan.paths),
        settings.framework,
        " over TLS" if tls else "",
        Address(*openflow.getsockname()[:2]),
        Address(*http.getsockname()[:2]),
    )
    if not settings.layout.meters:
        _log.warning("without meters, nothing is guaranteed")
    while signals.isdisjoint((signal.SIGTERM, signal.SIGINT)):
        time.sleep(_TICK_S)
        listener.sweep()
        if app.events.empty():
            app.post(supervisor.idle)
    _spawn(manager.close).join(_GOODBYE_S)


def _keep_reloading(app: "Gmanet", source: NetworkSource, settings: Settings, signals: set[int]) -> None:
    """Plans on this thread, so that a large reload does not hold up a failover."""
    journal = app.supervisor.journal
    while True:
        time.sleep(_TICK_S)
        if signal.SIGHUP not in signals and not (settings.watch and source.changed(time.monotonic())):
            continue
        signals.discard(signal.SIGHUP)
        try:
            app.post(partial(app.supervisor.reloaded, source.load(settings.layout, reload=True)))
        except Exception as error:
            if not isinstance(error, GmanetError):
                _log.exception("cannot plan the network")
            app.post(partial(lambda text, _: journal.reloaded(text), str(error) or repr(error)))


def _listen(address: Address, option: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    server = socket.socket(family)
    try:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        server.bind(address)
        server.listen(1024)
    except OSError as error:
        server.close()
        kind = InputError if isinstance(error, socket.gaierror) else MachineError
        raise kind(f"cannot listen at {address} ({error.strerror}): choose another with {option}") from None
    return server


def _spawn(work: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def _as_daemon(work: Callable[[], Any]) -> Any:
    """Do `work` on a daemon thread. Those it starts are daemons too, as os-ken's must be for us to exit."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    _spawn(run)
    return outcome.result()
