"""The difference between os-ken and Ryu. Call `use` before importing a module that needs either.

os-ken runs on native threads, and Ryu on eventlet's green ones, which take turns only when they wait. So
whatever touches a socket or the application comes from `spawn` and `lock`, and long computations go through
`compute`. As in `ryu-manager`, the `threading` module itself stays native.
"""

import importlib
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

from ...allocation import InputError, MachineError

FRAMEWORKS = ("os-ken", "ryu")

_DISCOVERY_ROUND_S = 1

_package = "os_ken"
_Result = TypeVar("_Result")


def use(name: str) -> None:
    """Choose the framework for this process."""
    global _package
    _package = name.replace("-", "_")
    try:
        if name == "ryu":
            _prepare_eventlet()
        module("base.app_manager")
    except ImportError as error:
        raise MachineError(
            f"cannot load {name} in {sys.executable} ({error}). To install it, see docs/ryu-applications.md"
        ) from None
    if name == "os-ken":
        # The `wait` of its own never times out, so that topology discovery would never drop a silent link.
        module("lib.hub").Event = threading.Event
    sys.meta_path.insert(0, _OneFramework())


class _OneFramework:
    """Refuses to import the other framework, whose threads would wait for ours for ever."""

    def find_spec(self, name: str, *_: object) -> None:
        if name in ("os_ken", "ryu") and name != _package:
            raise ModuleNotFoundError(
                f"it is written for {name}: choose that with --framework {name.replace('_', '-')}", name=name
            )


def module(name: str) -> Any:
    """A module of the framework, such as `controller.ofp_event`."""
    return importlib.import_module(f"{_package}.{name}")


def app_base() -> Any:
    """The base class of applications."""
    return getattr(module("base.app_manager"), "RyuApp" if _package == "ryu" else "OSKenApp")


def spawn(work: Callable[[], object]) -> threading.Thread:
    """Start `work` on a daemon thread of the framework's kind."""
    thread: threading.Thread = _threads().Thread(target=work, daemon=True)
    thread.start()
    return thread


def start(work: Callable[[], _Result], *, wait: bool = False) -> Future[_Result]:
    """As `spawn`, for the outcome of `work`. Under Ryu, `wait` is the only way to wait for it."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = spawn(run)
    if wait:
        thread.join()
    return outcome


def lock() -> threading.Lock:
    """A lock that may be held while waiting."""
    made: threading.Lock = _threads().Lock()
    return made


def give_way() -> None:
    """Let the other green threads run. Native ones need no help, and would only fight for the interpreter."""
    if _package == "ryu":
        time.sleep(0)


def compute(work: Callable[[], _Result]) -> _Result:
    """Do `work` while the other threads go on. It must touch nothing that they wait on."""
    result: _Result = importlib.import_module("eventlet.tpool").execute(work) if _package == "ryu" else work()
    return result


def start_apps(own: type, others: tuple[str, ...], **arguments: Any) -> Any:
    """Start our application with `arguments`, and the users' own. Returns the framework's `AppManager`."""
    manager = module("base.app_manager").AppManager.get_instance()
    handshake = module("controller.ofp_handler")
    _load_apps(manager, others)
    _configure()

    class Handshake(handshake.OFPHandler):  # type: ignore[name-defined,misc]
        """The framework's handshake without its listener, which would open ports on every address."""

        def start(self) -> None:
            app_base().start(self)

    manager.applications_cls[handshake.__name__] = Handshake
    manager.applications_cls[own.__module__] = own
    try:
        manager.instantiate_apps(**manager.create_contexts(), **arguments)
        if _package == "ryu" and "wsgi" in manager.contexts:
            module("cfg").CONF.set_override("wsapi_host", "127.0.0.1")
            module("lib.hub").spawn(module("app.wsgi").start_service(manager))
    except Exception as error:
        if not others:
            raise
        raise InputError(
            f"--app {', '.join(others)}: cannot start: {type(error).__name__}: {error}"
        ) from None
    if next_round := getattr(manager.applications.get("switches"), "lldp_event", None):
        spawn(partial(_keep_discovering, next_round))
    return manager


def _keep_discovering(next_round: threading.Event) -> None:
    """Topology discovery stops after a round that nothing answers, as before our flows are installed."""
    while True:
        time.sleep(_DISCOVERY_ROUND_S)
        next_round.set()


def _load_apps(manager: Any, names: tuple[str, ...]) -> None:
    if names:
        sys.path.append(os.getcwd())  # Last, so that no file of the user's hides an installed package.
    for name in names:
        try:
            manager.load_apps([name])
        except Exception as error:
            raise InputError(f"--app {name}: cannot load it: {type(error).__name__}: {error}") from None
        if name not in {
            *manager.applications_cls,
            *(cls.__module__ for cls in manager.contexts_cls.values()),
        }:
            raise InputError(f"--app {name}: it defines no subclass of {_package}'s {app_base().__name__}")
    # What one application needs as a service and a later one as a context must start only once.
    contexts = manager.contexts_cls.values()
    manager.applications_cls = {n: cls for n, cls in manager.applications_cls.items() if cls not in contexts}


def _configure() -> None:
    """After the applications are loaded, since a module may add options only until then."""
    options = module("cfg").CONF
    if "observe_links" in options:
        options.set_default("observe_links", True)
        # Our flows pass LLDP up from every link. The framework's would lie above them, and let hosts send it.
        options.set_default("install_lldp_flow", False)
    options(args=[], project=_package, default_config_files=[], default_config_dirs=[])


def _threads() -> Any:
    return importlib.import_module("eventlet.green.threading") if _package == "ryu" else threading


def _prepare_eventlet() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # eventlet's notice that it is no longer developed.
        eventlet = importlib.import_module("eventlet")
    eventlet.monkey_patch(thread=False)
    # Ryu imports this name, which eventlet has dropped.
    vars(importlib.import_module("eventlet.wsgi")).setdefault("ALREADY_HANDLED", object())
