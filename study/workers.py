"""Where the study's graphs are measured: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import pkgutil
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

from ..allocation import InputError, MachineError
from ..allocation.paths.survey import usable_cores

_CONNECT_TIMEOUT_S = 10


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Executor]:
    """`count` processes, by default one for each core. They end with the block, or with this process."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count or usable_cores(), context, _follow, (lifeline,))
    try:
        yield pool
        pool.shutdown()
    except BrokenExecutor:
        raise MachineError("a worker was killed, perhaps for lack of memory: run again with fewer") from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


def _follow(lifeline: Connection) -> None:
    def end_with_parent() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def dask_workers(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at `address`. It and each of them need gmanet installed."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise MachineError("a cluster needs Dask: pip install 'gmanet[dask]'") from None
    try:
        client = Client(  # type: ignore[no-untyped-call]
            address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
        )
    except ValueError as error:
        raise InputError(
            f"{address!r} is not a scheduler's address, such as tcp://host:8786 ({error})"
        ) from None
    except OSError as error:
        raise MachineError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise MachineError(f"the Dask scheduler at {address} has no workers") from None
        _require_gmanet(client, address)
        try:
            yield client.get_executor()  # type: ignore[no-untyped-call]
        except (KilledWorker, ImportError) as error:
            raise MachineError(f"the cluster failed; is gmanet installed on all of it? {error}") from None


def _require_gmanet(client: Any, address: str) -> None:
    """The scheduler unpickles each task before a worker runs it, so both must be able to import the study."""
    # A function of the standard library, because one of ours could not even be sent to such a machine.
    probe = (pkgutil.resolve_name, f"{__package__}.graphs:__name__")
    try:
        client.run_on_scheduler(*probe)
    except ImportError as error:
        answers = {f"scheduler at {address}": error}
    else:
        by_worker = client.run(*probe, on_error="return")
        answers = {f"worker at {worker}": answer for worker, answer in sorted(by_worker.items())}
    for place, answer in answers.items():
        if isinstance(answer, Exception):
            raise MachineError(
                f"gmanet does not load on the Dask {place} ({answer}): "
                "pip install 'gmanet[dask]' on the scheduler and on every worker, and restart them"
            )
