"""The traffic generator's process, so that the lab can do other things while it sends."""

import multiprocessing
from collections.abc import Callable
from typing import Self, cast

from ...allocation import MachineError
from .send_loop import Sender
from .streams import Measurement


class Generator:
    """One run of traffic. It is sending when the constructor returns, and receives until `finish`."""

    def __init__(self, make_sender: Callable[[], Sender]) -> None:
        self._orders, theirs = multiprocessing.Pipe()

        def work() -> None:
            try:
                theirs.send(make_sender().serve(theirs))
            except OSError as error:
                theirs.send(MachineError(f"the traffic generator failed: {error}"))

        self._process = multiprocessing.get_context("fork").Process(target=work)
        self._process.start()
        theirs.close()
        self.started_at = cast(float, self._answer())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Outside a lab, nothing else would end the process after an error."""
        self._process.kill()
        self._process.join()

    def stop(self) -> None:
        """Send no more, although the duration is not over."""
        self._orders.send("stop")

    def wait_sent(self) -> None:
        """Return when the last frame has been sent."""
        self._answer()

    def emulator_idle(self) -> bool:
        """Whether Open vSwitch has caught up."""
        self._orders.send("idle")
        return bool(self._answer())

    def arrived(self) -> int:
        """How many frames have reached their destination with their DSCP."""
        self._orders.send("arrived")
        return cast(int, self._answer())

    def finish(self) -> Measurement:
        """End the run. The measurement has no link counts yet."""
        self._orders.send("finish")
        measurement = self._answer()
        self._process.join()
        assert isinstance(measurement, Measurement)
        return measurement

    def _answer(self) -> object:
        try:
            answer = self._orders.recv()
        except EOFError:
            raise MachineError("the traffic generator ended unexpectedly") from None
        if isinstance(answer, MachineError):
            raise answer
        return answer
