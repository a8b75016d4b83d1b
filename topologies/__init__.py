"""Networks to code over: built in, read from a file, or handed over from Python.

`load` gives a `Network`, and `info` describes a topology. docs/topologies.md is the guide.
"""

from slnc.topologies.errors import TopologyError
from slnc.topologies.loading import info, load
from slnc.topologies.network import Edge, Network

__all__ = ["Edge", "Network", "TopologyError", "info", "load"]
