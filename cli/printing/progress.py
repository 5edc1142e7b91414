"""Progress of a long computation, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .output import note

_LOG_INTERVAL_S = 10


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A function to call with (done, total): a bar on a terminal, a line now and then in a log."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(desc=label, bar_format="{l_bar}{bar}| {elapsed}<{remaining}", delay=1, leave=False) as bar:

            def draw(done: int, total: int) -> None:
                bar.total = total
                bar.update(done - bar.n)

            yield draw
        return
    last = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_INTERVAL_S:
            last = time.monotonic()
            note(f"{label}: {100 * done // total}%")

    yield log
