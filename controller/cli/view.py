"""`slnc view`."""

import os
import threading
import warnings
import webbrowser
from argparse import Namespace

from ..emulation.control import runtime
from ..errors import EmulationError
from ..experiments.live.server import serve
from .output import say, warn


def view(arguments: Namespace) -> int:
    name = runtime.resolve_name(arguments.name)
    warnings.filterwarnings("ignore", "level .* carries no data")  # the page says so itself

    def on_ready(address: str) -> None:
        say(address)
        warn("open that address in a browser on this machine; Ctrl-C ends the page, and leaves the emulation running")
        try:
            runtime.connect(name).close()
        except EmulationError as error:
            warn(f"{error}, and the page will find it")
        # Without a screen, a browser for the terminal would take this one over.
        if not arguments.no_browser and any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(name, arguments.port, on_ready)
    return 0
