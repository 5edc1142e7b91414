"""What a switch, host or link may be called."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from ..errors import quoted
from ..limits import MAX_NAME_LENGTH

# Control characters, and those that break a line, reorder text on a terminal or cannot be saved.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]")
_SPACES = re.compile(r"[ \xa0\u2000-\u200a\u202f\u205f\u3000]+")
# Linux allows more, but these are safe in Open vSwitch's, tc's and a shell's syntax alike.
_DEVICE = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}")
DEVICE_RULE = "use up to 15 letters, digits, '_', '.' or '-'"


def tidy_name(name: str) -> str:
    """One spelling for names that look the same: composed accents, and single plain spaces inside only."""
    return _SPACES.sub(" ", unicodedata.normalize("NFC", name.replace("\u200b", ""))).strip()


def name_fault(name: object) -> str | None:
    """Why this cannot be a name, or None if it can."""
    if not isinstance(name, str):
        return f"the name {name!r} is not text"
    if name == "<<":
        return "the name '<<' is taken: it merges mappings in a network file"
    if not name:
        return "the name is empty"
    if len(name) > MAX_NAME_LENGTH:
        return f"the name {quoted(name)} is longer than the limit of {MAX_NAME_LENGTH} characters"
    if control := _CONTROL.search(name):
        return f"the name {quoted(name)} has a control character (U+{ord(control[0]):04X})"
    if name != tidy_name(name):
        return f"the name {name!a} has stray spaces or separate accents: write {quoted(tidy_name(name))}"
    return None


def device_fault(name: object) -> str | None:
    """Why this cannot be the name of a Linux device or a bridge, or None if it can."""
    if isinstance(name, str) and _DEVICE.fullmatch(name):
        return None
    return f"{quoted(str(name))} is no name for a device: {DEVICE_RULE}"


def distinct_names(wanted: Sequence[str], taken: Collection[str] = ()) -> list[str]:
    """`wanted`, with #2, #3 and so on added to each name that is repeated or taken."""
    reserved = {*wanted, *taken}
    last = dict.fromkeys(taken, 1)
    names = []
    for name in wanted:
        if name not in last:
            last[name] = 1
            names.append(name)
            continue
        numbered = name
        while numbered in reserved:
            last[name] += 1
            numbered = f"{name[: MAX_NAME_LENGTH - 8]}#{last[name]}"
        reserved.add(numbered)
        names.append(numbered)
    return names
