"""The errors that gmanet raises on purpose. Their text is meant for the user as it stands."""

import reprlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

# Where in the arguments of `build_network` a value stands, such as ("links", 3, "a_port").
Place = tuple[str | int, ...]

MAX_ERRORS_SHOWN = 100

_Item = TypeVar("_Item")


class GmanetError(Exception):
    """Base of every error below."""


class InputError(GmanetError, ValueError):
    """A file, name or value is wrong. The command exits with 2."""


class WrongTypeError(InputError, TypeError):
    """An argument is the wrong kind of thing, which only a program can bring about."""

    def __str__(self) -> str:
        what, wanted, value = self.args
        return f"{what} must be {wanted}, not {reprlib.repr(value)}"


class MachineError(GmanetError, RuntimeError):
    """This machine lacks something, or could not run the lab. The command exits with 3."""


class Problem(NamedTuple):
    """One thing that is wrong with a network."""

    place: Place
    message: str


class NetworkError(InputError):
    """A network is not valid. `problems` says why, and where."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        self.problems = tuple(problems)

    def __str__(self) -> str:
        return all_at_once([problem.message for problem in self.problems])


def listed(what: str, values: Iterable[_Item], kind: type = object) -> tuple[_Item, ...]:
    """`values` as a tuple, each of them a `kind`. Text is not taken for a list of its letters."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise WrongTypeError(what, "a list", values)
    items = tuple(values)
    for item in items:
        if not isinstance(item, kind):
            raise WrongTypeError(f"each of {what}", f"of type {kind.__name__}", item)
    return items


def all_at_once(messages: Sequence[str]) -> str:
    """Several errors as one text."""
    if len(messages) == 1:
        return messages[0]
    count = len(messages) if len(messages) <= MAX_ERRORS_SHOWN else f"the first {MAX_ERRORS_SHOWN}"
    return "\n  ".join([f"{count} problems:", *messages[:MAX_ERRORS_SHOWN]])


def quoted(text: str) -> str:
    """A user's text for a message: in quotes, short, and with control characters spelled out."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def some(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(map(quoted, names[:5])) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def unknown(kind: str, name: str, valid: Iterable[str]) -> str:
    """The message for a name that is not among `valid`, with the nearest one that is."""
    from difflib import get_close_matches

    name = str(name)
    choices = {str(choice).casefold(): str(choice) for choice in valid}
    message = f"unknown {kind} {quoted(name)}"
    typed = name[:100].casefold()
    completions = [choice for choice in choices if choice.startswith(typed)]
    if nearest := get_close_matches(typed, completions, n=1) or get_close_matches(typed, choices, n=1):
        return f"{message}: did you mean {quoted(choices[nearest[0]])}?"
    if 0 < len(choices) <= 12:
        return f"{message}: choose from {', '.join(map(quoted, choices.values()))}"
    return message
