"""The controller's process of an emulation on Mininet."""

import sys

from slnc.controller.backends.mininet import backend
from slnc.controller.emulation.daemon import server
from slnc.controller.files import allow_many_files
from slnc.node_agent.linux.process import prefer_low_latency

if __name__ == "__main__":
    allow_many_files()
    sys.exit(server.main(backend.start, on_ready=prefer_low_latency))
