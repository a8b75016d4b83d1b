"""`slnc view`."""

import os
import threading
import warnings
import webbrowser
from argparse import Namespace

from slnc.controller.cli.output import say, warn
from slnc.controller.emulation import registry
from slnc.controller.errors import EmulationError
from slnc.controller.web.server import serve


def view(arguments: Namespace) -> int:
    name = registry.resolve_name(arguments.name)
    warnings.filterwarnings("ignore", "level .* carries no data")  # the page says so itself
    warnings.filterwarnings("ignore", ".* events are too old")  # it needs only the latest

    def on_ready(address: str) -> None:
        say(address)
        warn("open that address in a browser on this machine; Ctrl-C ends the page, and leaves the emulation running")
        try:
            registry.connect(name).close()
        except EmulationError as error:
            warn(f"{error}, and the page will find it")
        # Without a screen, a browser for the terminal would take this one over.
        if not arguments.no_browser and any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(name, arguments.port, on_ready)
    return 0
