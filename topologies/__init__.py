"""Networks in and out: the network file, generators, importers and the Mininet topology."""

from .export import dump_network
from .loading import load_network

__all__ = ["dump_network", "load_network"]
