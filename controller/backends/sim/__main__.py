"""The controller's process of a simulated emulation."""

import sys

from slnc.controller.backends.sim import backend
from slnc.controller.backends.sim.clock import VirtualTimeLoop
from slnc.controller.emulation.daemon import server
from slnc.controller.files import allow_many_files

if __name__ == "__main__":
    allow_many_files()
    sys.exit(server.main(backend.start, new_event_loop=VirtualTimeLoop))
