"""Networks in and out: the network file, generators, importers and the Mininet topology."""

from .formats.network_writer import dump_network
from .loading import Loaded, load_network, read_network
from .parsing.source import ImportOptions, ReadError

__all__ = ["ImportOptions", "Loaded", "ReadError", "dump_network", "load_network", "read_network"]
