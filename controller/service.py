"""Puts the controller together, and runs it until it is told to stop."""

import ctypes
import gc
import logging
import os
import resource
import signal
import socket
import time
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from ..allocation import GmanetError, InputError, MachineError
from ..devices.address import Address
from .hangup import on_hangup
from .network_source import NetworkSource
from .openflow import framework
from .peering.speaker import check_addresses
from .settings import Settings
from .standby.election import ROUND_S, Election
from .standby.etcd import Etcd, client_context
from .supervisor import Supervisor

if TYPE_CHECKING:
    from .app import Gmanet
    from .credentials import Keyring
    from .openflow.listener import Listener

_log = logging.getLogger(__name__)
_TICK_S = 0.05
_REVIEW_S = 0.5
_GOODBYE_S = 2
_ENDING = (signal.SIGTERM, signal.SIGINT)
_MOST_FILES = 65_536
# Besides connections: logs, the network's files, compiled kernels, etcd.
_OTHER_FILES = 64
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
# How many new objects start a garbage collection. Rules are many small tuples without cycles, and looking
# them over while they were being sent made a large install about 15% slower.
_YOUNG_WHILE_CALM, _YOUNG_WHILE_CHANGING = 100_000, 1_000_000


def serve(source: NetworkSource, settings: Settings) -> None:
    """Run until SIGTERM or SIGINT. The switches keep their rules afterwards. For the main thread only."""
    signals: set[int] = set()
    on_hangup(partial(signals.add, signal.SIGHUP))
    framework.use(settings.framework)
    # These must see the framework, and under Ryu its versions of sockets and threads.
    from .app import Gmanet
    from .credentials import Keyring, exposures
    from .openflow.listener import Listener, most_connections
    from .watch import Watch
    from .web.server import WebServer, most_clients

    keyring = Keyring(settings)
    given = settings.etcd
    etcd = Etcd(given.members, client_context(*given.tls), given.login) if given else None
    config = source.load(settings.layout)
    if config.domain:
        if etcd:
            raise InputError(
                "a domain's controller has no standby, as both would speak BGP: leave out --etcd"
            )
        check_addresses(config.domain)
    network = config.compiler.plan.network
    _raise_file_limit(most_connections(len(network.switches)) + most_clients(network) + _OTHER_FILES)
    keyring.in_force.check_names(network)
    openflow, http = _listen(settings.listen, "--listen"), _listen(settings.http, "--http")
    name = f"{socket.gethostname()} (pid {os.getpid()}, HTTP at {Address(*http.getsockname()[:2])})"
    election = settings.etcd.name if settings.etcd else None
    supervisor = Supervisor(config, settings.layout, settings.timing, name, election)
    del config, network  # Or the first plan would outlive every reload.
    # On a daemon thread. Those that it starts are then daemons too, as os-ken's must be for us to exit.
    start_apps = partial(framework.start_apps, Gmanet, settings.apps, supervisor=supervisor)
    manager = framework.start(start_apps, wait=True).result()
    app = manager.applications[Gmanet.__name__]
    listener = Listener(
        openflow,
        trust=lambda: keyring.in_force.switches,
        expected=lambda: supervisor.rollout.switches,
        answered=lambda channel, replies: app.post(partial(supervisor.answered, channel, replies)),
        refused=lambda reason, text: app.post(lambda _: supervisor.journal.refused(reason, text)),
    )
    for number in _ENDING:
        signal.signal(number, lambda number, _: signals.add(number))
    gc.freeze()
    gc.set_threshold(_YOUNG_WHILE_CALM)
    framework.spawn(listener.run)
    framework.spawn(WebServer(http, supervisor, app.lock, lambda: keyring.in_force.http).serve_forever)
    framework.spawn(partial(_keep_reloading, app, source, settings, keyring, signals))
    framework.spawn(partial(_keep_reviewing, listener))
    framework.spawn(Watch(supervisor, app.lock).run)
    _log.info(
        "%d switches and %d paths, on %s. OpenFlow%s at %s, HTTP at %s%s",
        len(supervisor.network.switches),
        len(supervisor.config.compiler.plan.paths),
        settings.framework,
        " over TLS" if settings.tls else "",
        Address(*openflow.getsockname()[:2]),
        "https://" if settings.guards.http_tls else "",
        Address(*http.getsockname()[:2]),
    )
    for exposure in exposures(settings, openflow.getsockname()[0], http.getsockname()[0]):
        _log.warning("%s", exposure)
    if not settings.layout.meters:
        _log.warning("without meters, nothing is guaranteed")
    electing = None
    if etcd and election:
        electing = framework.spawn(partial(_keep_electing, app, Election(etcd, election, name), signals))
    while signals.isdisjoint(_ENDING):
        time.sleep(_TICK_S)
        listener.sweep()
        gc.set_threshold(_YOUNG_WHILE_CHANGING if supervisor.is_changing else _YOUNG_WHILE_CALM)
        if app.events.empty():
            app.post(supervisor.idle)
    if electing:
        electing.join(_GOODBYE_S)
    if supervisor.peers:
        with app.lock:
            supervisor.peers.speaker.close()
    framework.spawn(manager.close).join(_GOODBYE_S)


def _keep_reviewing(listener: "Listener") -> None:
    while True:
        time.sleep(_REVIEW_S)
        listener.review()


def _keep_electing(app: "Gmanet", election: Election, signals: set[int]) -> None:
    """Waits for etcd on this thread. A controller that is told to stop hands the lead on."""
    while signals.isdisjoint(_ENDING):
        app.post(
            partial(app.supervisor.decided, election.round(app.supervisor.leadership.wish, time.monotonic()))
        )
        time.sleep(ROUND_S)
    election.resign()


def _keep_reloading(
    app: "Gmanet", source: NetworkSource, settings: Settings, keyring: "Keyring", signals: set[int]
) -> None:
    """Plans apart from the application, so that a large reload does not hold up a failover."""
    journal, load = app.supervisor.journal, partial(source.load, settings.layout, reload=True)
    while True:
        time.sleep(_TICK_S)
        if signal.SIGHUP not in signals and not (settings.watch and source.changed(time.monotonic())):
            continue
        signals.discard(signal.SIGHUP)
        _release_memory()
        try:
            credentials, config = keyring.read(), framework.compute(load)
            if config.domain and app.supervisor.peers:
                check_addresses(config.domain, app.supervisor.peers.grace.router.domain)
            credentials.check_names(config.compiler.plan.network)
            keyring.in_force = credentials
            app.post(partial(app.supervisor.reloaded, config))
        except Exception as error:
            if not isinstance(error, GmanetError):
                _log.exception("cannot plan the network")
            app.post(partial(lambda text, _: journal.reloaded(text), str(error) or repr(error)))


def _release_memory() -> None:
    gc.collect()  # A network and its wiring refer to each other, and the collector seldom runs by itself.
    # glibc keeps the freed pages amid each thread's heap, and every reload would leave some more of them.
    if _malloc_trim:
        _malloc_trim(0)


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


def _raise_file_limit(needed: int) -> None:
    """systemd starts a service with 1,024 files, and lets it raise that itself."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    limit = max(soft, _MOST_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_FILES))
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
        soft = limit
    if soft < needed:
        _log.warning(
            "only %d files may be open, and %d may be needed: idle connections could lock the switches out. "
            "Raise the limit with `ulimit -n` or LimitNOFILE",
            soft,
            needed,
        )
