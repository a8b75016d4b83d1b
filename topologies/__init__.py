"""Networks to code over: built in, read from a file, or handed over from Python."""

from .errors import TopologyError
from .loading import info, load
from .network import Edge, Network

__all__ = ["Edge", "Network", "TopologyError", "info", "load"]
