"""`unshare --mount python as_nobody.py TUN_MODE COMMAND...` runs a command as the user nobody.

The device node and the open folders that it gets exist in that mount namespace alone.
"""

import os
import stat
import subprocess
import sys
from pathlib import Path

NOBODY = 65534


def mount(*words):
    subprocess.run(["mount", "--no-canonicalize", *map(str, words)], check=True, close_fds=False)


def open_the_way(needed):
    """Cover each closed folder above these, such as /root, with one that holds only the way to them."""
    for folder in sorted({parent for path in needed for parent in path.parents}):
        if not folder.stat().st_mode & stat.S_IXOTH:
            covered = os.open(folder, os.O_PATH)
            os.set_inheritable(covered, True)
            mount("-t", "tmpfs", "-o", "mode=755", "tmpfs", folder)
            for name in {path.relative_to(folder).parts[0] for path in needed if folder in path.parents}:
                (folder / name).mkdir()
                mount("--rbind", f"/proc/self/fd/{covered}/{name}", folder / name)
            os.close(covered)


if __name__ == "__main__":
    if os.readlink("/proc/self/ns/mnt") == os.readlink(f"/proc/{os.getppid()}/ns/mnt"):
        sys.exit("run this under unshare --mount")
    # The checkout itself may be closed too.
    needed = [*Path(__file__).parents[2].iterdir(), sys.prefix, sys.base_prefix, *sys.path]
    open_the_way({Path(folder).resolve() for folder in needed if os.path.isdir(folder)})
    mount("-t", "tmpfs", "-o", "mode=755", "tmpfs", "/dev/net")
    os.mknod("/dev/net/tun", stat.S_IFCHR, os.makedev(10, 200))
    os.chmod("/dev/net/tun", int(sys.argv[1], 8))
    os.chdir("/")
    os.setgroups([])
    os.setgid(NOBODY)
    os.setuid(NOBODY)
    os.execve(sys.argv[2], sys.argv[2:], {"PATH": "/usr/bin:/bin", "HOME": "/nonexistent"})
