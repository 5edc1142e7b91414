"""Progress of a long computation, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .output import note

_LOG_INTERVAL_S = 3


@contextmanager
def progress(label: str, *, beside_output: bool = False) -> Iterator[Callable[[int, int], None]]:
    """A function to call with (done, total): a bar on a terminal, a line now and then in a log.

    Work that prints as it goes is `beside_output`, and shows no progress when that output goes to a terminal.
    """
    if beside_output and sys.stdout.isatty():
        yield lambda done, total: None
        return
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
