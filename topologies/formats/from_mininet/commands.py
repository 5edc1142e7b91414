"""Which of a script's own commands run. It cannot be undone: for the recorder's process only.

Scripts call `mn -c`, `ovs-vsctl` and controllers, which must not run. But a `Topo` may take its size or its
links from a command's output. What a program will do cannot be known, so the sign is that its output is read.
"""

import os
import re
import subprocess
from collections.abc import Callable
from typing import Any

# Scripts also capture the output of these, if only to silence them.
_SETS_UP = re.compile(
    r"""(?x) (?<![\w.-]) (
        mn | mnexec | ov[sn]-[\w-]+ | ovsdb-\w+ | dpctl | ofdatapath | ofprotocol
        | ip | ifconfig | ifup | ifdown | route | arp | tc | brctl | bridge | ethtool | nmcli | dhclient
        | ip6?tables[\w-]* | ebtables | nft | sysctl | modprobe | insmod | rmmod | u?mount
        | sudo | su | nsenter | unshare | service | systemctl | docker | p?kill | killall | fuser
        | controller | ryu(-manager)? | osken-manager | pox(\.py)? | floodlight(\.jar)? | onos[\w-]* | karaf
        | cg(create|set|exec) | tcpdump | tshark | wireshark | iperf3? | xterm
    ) (?![\w./-])"""
)
_STREAM_OPTIONS = ("stdin", "stdout", "stderr", "text", "universal_newlines", "encoding")


def screen_commands(may_ask: Callable[[], bool], skipped: Callable[[str], None]) -> None:
    """While `may_ask`, a command that is asked for its output runs. Any other succeeds in silence."""
    start = subprocess.Popen.__init__

    def skip(command: Any, *_: object) -> int:
        skipped(_line(command))
        return 0

    def screen(self: Any, args: Any, *more: Any, **options: Any) -> None:
        if may_ask() and options.get("stdout") == subprocess.PIPE and not _SETS_UP.search(_line(args)):
            # Without close_fds, Python would use posix_spawn, which is replaced below.
            options["close_fds"] = True
            start(self, args, *more, **options)
        else:
            skip(args)
            start(self, ["true"], **{name: options[name] for name in _STREAM_OPTIONS if name in options})

    setattr(subprocess.Popen, "__init__", screen)  # noqa: B010
    for name in dir(os):
        if name.startswith(("system", "exec", "spawn", "posix_spawn")):
            setattr(os, name, skip)


def _line(command: Any) -> str:
    return " ".join(map(str, command)) if isinstance(command, list | tuple) else str(command)
