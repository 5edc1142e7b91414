"""The public API as plain data. `python tests/support/public_api.py` adds what is new to the pinned file."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

PINNED = Path(__file__).parents[1] / "api" / "public_api.json"
PACKAGES = [
    "gmanet",
    *(
        f"gmanet.{name}"
        for name in ("allocation", "domains", "enforcement", "harness", "study", "topologies")
    ),
]


def find(path):
    """The object called `module:name`."""
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name)


def parameters(function):
    """Each parameter's name, with `*` before one that is keyword-only and `=` after one with a default."""
    found = inspect.signature(function).parameters.values()
    return [
        f"{'*' * (p.kind == p.KEYWORD_ONLY)}{p.name}{'=' * (p.default is not p.empty)}"
        for p in found
        if p.name != "self" and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def members(thing):
    """What a program can rely on: "()" for calling it, and for a class each attribute and method."""
    if not inspect.isclass(thing):
        return {"()": parameters(thing)} if callable(thing) else {}
    own = [base for base in thing.__mro__ if base.__module__.startswith("gmanet")]
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    names |= {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
    found = (
        {"()": parameters(thing)} if any("__init__" in vars(b) or "_fields" in vars(b) for b in own) else {}
    )
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(thing, name, None)
        found[name] = parameters(member) if inspect.isfunction(member) else None
    return found


def exported():
    return [f"{package}:{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]


def pin(pinned, paths):
    """Add names and members. What is pinned already stays as it is."""
    for path in paths:
        pinned[path] = members(find(path)) | pinned.get(path, {})
    rows = (f"  {json.dumps(path)}: {json.dumps(found)}" for path, found in sorted(pinned.items()))
    PINNED.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    already = json.loads(PINNED.read_text())
    pin(already, [*already, *exported()])
