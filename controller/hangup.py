"""SIGHUP means a reload, but would end a controller that is still importing its libraries.

So the entry points have the kernel hold it back until the service has a handler. They import this first, and
it must import nothing slow.
"""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def hangup_held_back() -> Iterator[None]:
    """Until `on_hangup`. If the controller ends before that, the signal is dropped."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        yield
    finally:
        if signal.SIGHUP in signal.sigpending():
            signal.sigwait([signal.SIGHUP])
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def on_hangup(call: Callable[[], None]) -> None:
    """Make this call for each SIGHUP from now on, and for one that was held back."""
    signal.signal(signal.SIGHUP, lambda *_: call())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
