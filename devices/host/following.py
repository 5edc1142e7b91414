"""Keeping a host's pacer at the rates that a controller has in force.

The follower asks again and again, and names the version that it knows, so an answer is mostly a few bytes.
The controller lowers before it raises, and so does the follower: it takes a lower rate at once, and a higher
one when the host's switch has it. While the controller is away the switches keep their meters, so the host
keeps its rates.
"""

from collections.abc import Callable
from typing import Any

from ...allocation import GmanetError, MachineError
from .sender import Sender

ASK_EVERY_S = 0.5


class Follower:
    """`ask` gets the known version and returns the controller's page. `apply` returns lines for `say`.

    `installed` is what the host holds to begin with, if that is known. The machine is read every
    `check_s` even without news, since reloading a firewall flushes every table.
    """

    def __init__(
        self,
        ask: Callable[[str], dict[str, Any]],
        apply: Callable[[Sender], list[str]],
        say: Callable[[str], None],
        installed: Sender | None = None,
        check_s: float = 5,
    ) -> None:
        self._ask, self._apply, self._say = ask, apply, say
        self._wanted, self._rounds_between_checks = installed, round(check_s / ASK_EVERY_S)
        self._version = ""
        self._rounds_to_check = 0
        self._troubles = {"asking": "", "applying": ""}

    def step(self) -> None:
        """Ask once, and change what differs. A trouble is told when it begins and when it ends."""
        try:
            self._learn(self._ask(self._version))
            self._report("asking", "", "the controller answers again")
        except GmanetError as error:
            self._report("asking", f"warning: the rates stay as they are: {error}")
        self._rounds_to_check -= 1
        if self._wanted is None or self._rounds_to_check > 0:
            return
        self._rounds_to_check = self._rounds_between_checks
        try:
            for line in self._apply(self._wanted):
                self._say(line)
            self._report("applying", "", "the host is up to date again")
        except GmanetError as error:
            self._report("applying", f"warning: will try again: {error}")

    def _learn(self, page: dict[str, Any]) -> None:
        if self._version and page.get("version") == self._version:
            return
        if "error" in page:
            raise MachineError(f"the controller says {str(page['error'])!r}")
        try:
            sender, version, settled = Sender.from_json(page), str(page["version"]), page["settled"]
        except (KeyError, ValueError) as error:
            raise MachineError(f"the controller's answer makes no sense ({error})") from None
        if not settled and self._wanted is None:
            return  # The host may hold lower rates than these, from an earlier run.
        self._wanted = sender if settled or self._wanted is None else sender.no_faster_than(self._wanted)
        self._version, self._rounds_to_check = version, 0

    def _report(self, job: str, trouble: str, relief: str = "") -> None:
        if trouble != self._troubles[job]:
            self._troubles[job] = trouble
            self._say(trouble or relief)
