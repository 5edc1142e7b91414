"""The Topology Zoo and SNDlib, through the optional topohub package."""

from importlib.util import find_spec
from pathlib import Path

from ..allocation.errors import InputError, MachineError, unknown

COLLECTIONS = {"zoo": "topozoo", "sndlib": "sndlib"}


def catalogue(collection: str) -> dict[str, Path]:
    """The node-link file of each network in `zoo` or `sndlib`, by name."""
    package = find_spec("topohub")
    if package is None or package.origin is None:
        raise MachineError(f"{collection}: networks need the topohub package: pip install 'topohub>=1.5'")
    folder = Path(package.origin).parent / "data" / COLLECTIONS[collection]
    return {path.stem: path for path in sorted(folder.glob("*.json"))}


def find_in_catalogue(collection: str, name: str) -> Path:
    """The file of one network, whose name may be in any letter case."""
    files = catalogue(collection)
    for known, path in files.items():
        if known.casefold() == name.strip().casefold():
            return path
    raise InputError(unknown("network", name, files))
