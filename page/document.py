"""Puts a page together as one text that loads nothing from elsewhere."""

from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from importlib.resources import files
from importlib.resources.abc import Traversable
from string import Template

from ..version import __version__

_SHARED = ("units.js", "drawing.js", "network.js", "selection.js", "map_shapes.js", "map.js", "panels.js")


def document(folder: Traversable, scripts: Sequence[str], *, fetches: bool = False, **markup: str) -> str:
    """The `page.html` of `folder`, with `markup` in its places, and the folder's `scripts` and `style.css`.

    With `fetches`, its scripts may ask the server that it came from.
    """
    shared = files(__package__) / "assets"
    script = '"use strict";\n' + _joined(*(shared / name for name in _SHARED), *map(folder.joinpath, scripts))
    style = _joined(shared / "style.css", folder / "style.css")
    policy = f"default-src 'none'; img-src data:; script-src {_digest(script)}; style-src {_digest(style)}"
    return Template(_joined(folder / "page.html")).substitute(
        markup,
        policy=policy + "; connect-src 'self'" * fetches,
        version=__version__,
        map=_joined(shared / "map.html"),
        script=script,
        style=style,
    )


def _joined(*parts: Traversable) -> str:
    return "\n".join(part.read_text(encoding="utf-8") for part in parts)


def _digest(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
