"""Plan secure network codes and run them on Mininet. docs/api.md describes everything exported here."""

import importlib
from typing import TYPE_CHECKING, Any

from ..node_agent.mode import Mode
from .errors import EmulationError, InputError, VerificationError

if TYPE_CHECKING:
    from .core.plan import Plan
    from .emulation.api import Emulation
    from .emulation.attack import attack_captures
    from .experiments.drawing import draw
    from .experiments.report import write_report
    from .experiments.runner import run_scenario
    from .plan_file import load_plan, save_plan
    from .planning import plan, wiretap_sets

__all__ = [
    "Emulation",
    "EmulationError",
    "InputError",
    "Mode",
    "Plan",
    "VerificationError",
    "attack_captures",
    "draw",
    "load_plan",
    "plan",
    "run_scenario",
    "save_plan",
    "wiretap_sets",
    "write_report",
]

# Imported on first use, so that `slnc switch` and the pytest plugin never wait for NumPy.
_HOMES = {
    "Emulation": ".emulation.api",
    "Plan": ".core.plan",
    "attack_captures": ".emulation.attack",
    "draw": ".experiments.drawing",
    "load_plan": ".plan_file",
    "plan": ".planning",
    "run_scenario": ".experiments.runner",
    "save_plan": ".plan_file",
    "wiretap_sets": ".planning",
    "write_report": ".experiments.report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
