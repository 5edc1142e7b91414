"""Programs written against a release keep working."""

import configparser
import importlib
import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from fresh_checkout import ROOT
from public_api import PINNED, exported, find, members

import gmanet
from gmanet import moved

API = json.loads(PINNED.read_text())


def accepts(now, then):
    """Whether every call that fitted the parameters `then` fits those of `now`."""
    positions = [name.strip("=") for name in then if name[0] != "*"]
    optional = {name.strip("*="): name.endswith("=") for name in now}
    required = {name.strip("*") for name in then if not name.endswith("=")}
    return (
        [name.strip("=") for name in now[: len(positions)]] == positions
        and all(name.strip("*=") in optional for name in then)
        and all(has_default or name in required for name, has_default in optional.items())
    )


@pytest.mark.parametrize(
    ("now", "fits"),
    [("a b= *c= *d=", True), ("a= b= c=", True), ("b a= *c=", False), ("a b *c=", False), ("a b=", False)],
)
def test_the_comparison_of_parameters(now, fits):
    assert accepts(now.split(), ["a", "b=", "*c="]) == fits


@pytest.mark.parametrize("path", API)
def test_a_public_name_takes_what_it_took(path):
    now = members(find(path))
    for member, then in API[path].items():
        assert member in now
        assert then is None or accepts(now[member], then), f"{member}: {then} became {now[member]}"


def test_every_exported_name_is_pinned():
    assert set(exported()) <= API.keys(), "run: python tests/support/public_api.py"


@pytest.mark.parametrize("module", Path(__file__).with_name("released_modules.txt").read_text().split())
def test_a_released_module_imports(module):
    now = moved.MODULES.get(module.removeprefix("gmanet."))
    assert importlib.import_module(module).__name__ in (module, f"gmanet.{now}")


def test_an_old_path_gives_the_module_itself():
    from gmanet.topologies import rates
    from gmanet.topologies.parsing import quantities

    assert rates is quantities
    assert rates.__name__ == rates.__spec__.name == "gmanet.topologies.parsing.quantities"


@pytest.mark.parametrize("module", moved.NAMES)
def test_old_names_lead_to_the_new(module):
    for name, place in moved.NAMES[module].items():
        assert find(f"gmanet.{module}:{name}") is find(f"gmanet.{place}")
    assert not hasattr(importlib.import_module(f"gmanet.{module}"), "no_such_name")


def test_the_front_door_is_lazy():
    code = "import sys, gmanet; print(*(name for name in sys.modules if name.startswith('gmanet.')))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["gmanet.moved"]


def test_the_front_door_gives_the_everyday_names():
    assert gmanet.__version__ == version("gmanet")
    assert len(gmanet.make_plan(gmanet.load_network("ba:4,1")).paths) == 12
    assert set(gmanet.__all__) <= set(dir(gmanet))
    assert not hasattr(gmanet, "make_plam")


def test_every_package_is_shipped():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    folders = [
        file.parent for marker in ROOT.glob("*/py.typed") for file in marker.parent.rglob("__init__.py")
    ]
    found = {".".join(["gmanet", *folder.relative_to(ROOT).parts]).removesuffix(".api") for folder in folders}
    assert set(config["options"]["packages"].split()) == found
