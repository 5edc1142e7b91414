"""How Ctrl-C and SIGTERM end a command. The entry point imports this first, so it imports nothing slow."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130


class _Terminated(BaseException):
    """SIGTERM, as an exception, so that every `finally` runs."""


def end_at_once_on_interrupt() -> None:
    """For the program's imports: there is nothing to clean up yet, and nothing to catch an exception."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _end_at_once)


def _end_at_once(*_: object) -> None:
    os.write(2, b"interrupted\n")
    os._exit(INTERRUPTED)


@contextmanager
def cleaning_up_on_signals() -> Iterator[None]:
    """Both signals unwind the command. After that, SIGTERM still ends the process, as its sender expects."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pid, received = os.getpid(), set()

    def unwind(number: int, _: object) -> None:
        received.add(number)
        if number == signal.SIGINT:
            raise KeyboardInterrupt
        signal.signal(number, signal.SIG_DFL)
        if os.getpid() != pid:  # A forked worker must not clean up what is its parent's.
            signal.raise_signal(number)
        raise _Terminated

    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    ours = (signal.SIG_DFL, signal.default_int_handler, _end_at_once)
    handlers = {number: handler for number, handler in handlers.items() if handler in ours}
    try:
        for number in handlers:
            signal.signal(number, unwind)
        yield
    except ImportError:
        # A compiled library turns an interrupt of its import into this.
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is unwind:
                signal.signal(number, handler)
        if signal.SIGTERM in received:
            signal.raise_signal(signal.SIGTERM)
