"""The simulator in the user's process: its `Provider`, with its limits on size.

Nothing here depends on the machine, not even on its free memory, since the window is a part of the result.
Functions import what they need when they are called, so that `slnc down` never waits for NumPy.
"""

import bisect
import contextlib
import dataclasses
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import msgspec

from slnc.controller.emulation.backend import Capture
from slnc.controller.emulation.client import Client, module_command
from slnc.controller.emulation.requests import TapSite
from slnc.controller.emulation.settings import LARGEST_WINDOW, LEAST_WINDOW, Fit, Settings, fair_window, rings_at
from slnc.controller.errors import InputError
from slnc.controller.files import locked
from slnc.controller.options import EmulationOptions
from slnc.controller.progress import Progress

if TYPE_CHECKING:
    from slnc.controller.core.plan import Plan

HAS_VIRTUAL_TIME = True
MAX_NODES, MAX_EDGES = 10_000, 20_000
_MB = 10**6
_CONTROLLER_BYTES, _NODE_BYTES = 100 * _MB, 40_000  # what the `simulator` benchmark measures, rounded up
_LEAST_BUDGET, _MOST_BUDGET = 450 * _MB, 3000 * _MB  # by default
_EXIT_SECONDS, _POLL_SECONDS = 20.0, 0.005


def check_machine(options: EmulationOptions) -> None:
    """Any machine will do."""


def check_size(plan: "Plan", options: EmulationOptions) -> None:
    _window(plan, options)


def fit(plan: "Plan", options: EmulationOptions, progress: Progress) -> Fit:
    return Fit(options.mtu, _window(plan, options), module_command("slnc.controller.backends.sim"))


def wait_for_the_end(controller_pid: int, log_dir: str) -> None:
    """Its lock on the log folder goes when it does."""
    give_up_at = time.monotonic() + _EXIT_SECONDS
    while time.monotonic() < give_up_at:
        with contextlib.suppress(InputError):
            with contextlib.suppress(FileNotFoundError), locked(Path(log_dir)):
                pass
            return
        time.sleep(_POLL_SECONDS)


def clean_up(settings: Settings) -> None:
    """All of it was in the controller's process."""


def popen(client: Client, node: str, command: Sequence[str], **options: Any) -> NoReturn:
    raise InputError("a program needs a real host, and this emulation is simulated; start it with --backend mininet")


def as_a_tap(site: TapSite, command: list[str]) -> list[str]:
    return command


def open_capture(site: TapSite, frame_bytes: int) -> Capture:
    from slnc.controller.backends.sim.taps import Probes, SimulatedCapture

    return SimulatedCapture(msgspec.convert(site.probes, Probes), frame_bytes)


def _window(plan: "Plan", options: EmulationOptions) -> int:
    """The largest whose rings fit the budget. Also refuses what cannot be simulated."""
    from slnc.controller.emulation.framing import code_format
    from slnc.node_agent.roles.inbox import frames_to_keep

    network = plan.code.network
    size = f"{len(network.nodes):,} nodes and {len(network.edges):,} edges"
    if len(network.nodes) > MAX_NODES or len(network.edges) > MAX_EDGES:
        raise InputError(
            f"the simulator is limited to {MAX_NODES:,} nodes and {MAX_EDGES:,} edges; "
            f"this plan has {size}, so use a smaller network"
        )
    code = code_format(plan, options.mtu, repair=options.repair)
    rings = rings_at(network, network.nodes)

    def need(window: int) -> int:
        ring = frames_to_keep(dataclasses.replace(code, window=window)) * code.wire.frame_bytes
        return _CONTROLLER_BYTES + _NODE_BYTES * len(network.nodes) + ring * rings

    by_default = min(max(need(fair_window(network)), _LEAST_BUDGET), _MOST_BUDGET)
    budget = options.memory * _MB if options.memory else by_default
    if need(LEAST_WINDOW) > budget:
        raise InputError(
            f"{size} need {math.ceil(need(LEAST_WINDOW) / _MB):,} MB, and the budget is {budget / _MB:,.0f} MB; "
            "raise --memory, or use a smaller network"
        )
    windows = range(LEAST_WINDOW, LARGEST_WINDOW + 1)
    return windows[bisect.bisect_right(windows, budget, key=need) - 1]
