"""Mininet's prompt, and switches that stay as the lab made them when it stops and starts them."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any

from mininet.cli import CLI
from mininet.log import error, lg, setLogLevel
from mininet.node import OVSSwitch

from ...allocation import InputError, MachineError
from ...allocation.errors import all_at_once, quoted

_TAKE_NODES = ("link", "switch", "iperf", "iperfudp", "xterm", "gterm")


class LabSwitch(OVSSwitch):  # type: ignore[misc]
    """A switch that speaks OpenFlow 1.3 to `dpctl`, and whose ports keep their queues over a restart.

    If its name is among `apart`, it has a network namespace of its own.
    """

    def __init__(self, name: str, apart: Collection[str] = (), **params: Any) -> None:
        self.apart = name in apart
        super().__init__(name, batch=not self.apart, **params)

    def startShell(self, mnopts: str | None = None) -> None:
        """Mininet would refuse to start a switch with `inNamespace`."""
        super().startShell("-cdn" if self.apart else mnopts)

    def dpctl(self, *args: str) -> Any:
        """Run `ovs-ofctl` on this switch."""
        return self.cmd("ovs-ofctl -O OpenFlow13", args[0], self, *args[1:])

    def intfOpts(self, intf: Any) -> Any:
        """Open vSwitch deletes the queues of a port unless it joins the bridge with the QoS `linux-noop`."""
        if self.batch:  # The first start, before there are any queues.
            return super().intfOpts(intf)
        qos = f"@qos{self.ports[intf]}"
        keep = f" -- --id={qos} create QoS type=linux-noop -- set Port {intf} qos={qos}"
        return super().intfOpts(intf) + keep


class Prompt(CLI):  # type: ignore[misc]
    """Runs until its input ends. `settle` is called when a switch has been started.

    A node answers to its name in the network, and to the one that `aliases` gives it in Mininet.
    """

    def __init__(self, mininet: Any, aliases: Mapping[str, str], settle: Callable[[], None]) -> None:
        self._aliases = {name: alias for name, alias in aliases.items() if name not in mininet}
        self._settle = settle
        if sys.stdin.isatty():
            super().__init__(mininet)
            return
        # Mininet hands its input to whatever command is running, and `sh` inherits it. Either would swallow
        # the commands that follow, so they get an input that stays silent, and an empty one.
        silent, held = os.pipe()
        with (
            open(os.dup(0), encoding="utf-8-sig", errors="replace") as self._script,
            open(os.devnull) as empty,
        ):
            os.dup2(empty.fileno(), 0)
            with open(silent) as nothing, open(held, "w"):
                super().__init__(mininet, stdin=nothing)

    def cmdloop(self) -> None:
        """Take commands from the terminal, or from a script, whose refused lines are an error at its end."""
        if self.isatty():
            super().cmdloop()
            return
        complaints: list[str] = []
        refused = []

        def note(record: logging.LogRecord) -> bool:
            if record.levelno >= logging.ERROR:
                complaints.append(record.getMessage().strip("* \n"))
            return True

        lg.addFilter(note)
        try:
            for number, line in enumerate(self._script, 1):
                complaints.clear()
                ended = self.onecmd(self.precmd(line.strip()))
                if complaints:
                    refused.append(f"line {number} of the commands, {quoted(line.strip())}: {complaints[0]}")
                if ended:
                    break
        finally:
            lg.removeFilter(note)
        if refused:
            raise InputError(all_at_once(refused))

    def precmd(self, line: str) -> str:
        """Put in the aliases. The words of a node's own command stay: /etc/hosts has the hosts' names."""
        first, space, rest = str(super().precmd(line)).strip().partition(" ")
        if first in _TAKE_NODES:
            rest = " ".join(self._aliases.get(word, word) for word in rest.split())
        elif not hasattr(self, f"do_{first}"):
            first = self._aliases.get(first, first)
        return first + space + rest

    def do_switch(self, line: str) -> None:
        """Stop a switch, or start it and wait for its rules.
        Usage: switch name [start/stop]"""
        super().do_switch(line)
        if line.endswith("start"):
            try:
                self._settle()
            except MachineError as failure:
                error(f"{failure}\n")


def run_prompt(mininet: Any, aliases: Mapping[str, str], settle: Callable[[], None]) -> None:
    """A `Prompt`, at which Ctrl-C interrupts the running command."""
    setLogLevel("output")
    ignoring = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        Prompt(mininet, aliases, settle)
    finally:
        signal.signal(signal.SIGINT, ignoring)
        sys.stdout.flush()
