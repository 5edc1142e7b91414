"""The errors that gmanet raises on purpose. Their text is meant for the user as it stands."""


class GmanetError(Exception):
    """Base of every error below."""


class InputError(GmanetError, ValueError):
    """A file, name or value is wrong. The command exits with 2."""


class MachineError(GmanetError, RuntimeError):
    """This machine lacks something, or could not run the lab. The command exits with 3."""
