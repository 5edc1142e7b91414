"""For Mininet's own command: `mn --custom THIS_FILE --topo gmanet,NETWORK[,scale=X][,paths=K]`.

mn runs this file as a script, so it has no package and no `__file__`, and its names become mn's own. mn
answers an exception by deleting every bridge on the machine, so errors leave through `sys.exit`.
"""

import os
import sys
from pathlib import Path
from typing import Any, NoReturn


def _gmanet_topo(*words: object, scale: Any = 1, paths: Any = None, **others: object) -> Any:
    from gmanet.allocation import InputError
    from gmanet.topologies import load_network
    from gmanet.topologies.mininet import NetworkTopo

    if not words or others or isinstance(scale, str) or not isinstance(paths, int | None):
        _gmanet_exit("write --topo gmanet,NETWORK[,scale=NUMBER][,paths=COUNT]", 2)
    try:
        # mn has split `ba:16,2` at the comma.
        network = load_network(",".join(map(str, words))).scaled(scale)
        return NetworkTopo(network if paths is None else network.with_paths(paths))
    except InputError as error:
        _gmanet_exit(str(error), 2)


def _gmanet_find() -> None:
    """Debian's mn runs on the system's Python. Hand over to the mn of the environment that has gmanet."""
    try:
        import gmanet.topologies  # noqa: F401
    except ImportError:
        home = Path(_gmanet_find.__code__.co_filename).resolve().parent.parent
        # This file is in VENV/lib/python3.N/site-packages/gmanet, or in a checkout.
        installed = home.parent.name == "site-packages"
        venv = home.parents[3] if installed else Path(os.environ.get("GMANET_VENV") or home / ".venv")
        mn = venv / "bin" / "mn"
        if mn.exists() and venv.resolve() != Path(sys.prefix).resolve() and not mn.samefile(sys.argv[0]):
            os.execv(mn, [str(mn), *sys.argv[1:]])
        _gmanet_exit(f"{sys.executable} has no gmanet. Run the mn beside the gmanet command: VENV/bin/mn", 3)


def _gmanet_exit(message: str, code: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)


_gmanet_find()
topos = {"gmanet": _gmanet_topo}
