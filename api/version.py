"""The release's number. It stands alone, so that any folder may import it."""

__version__ = "0.2.0"
