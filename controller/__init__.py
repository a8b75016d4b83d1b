"""Plan secure network codes and run them on Mininet. docs/api.md describes everything exported here."""

import importlib
from typing import TYPE_CHECKING, Any

from ..algebra.mode import Mode
from .errors import EmulationError, InputError, ResultWarning, VerificationError

if TYPE_CHECKING:
    from .adversary.saved import attack_captures
    from .api import Emulation
    from .core.plan import Plan
    from .experiments.pictures.drawing import draw
    from .experiments.runner import run_scenario, write_report
    from .plans.choosing import plan, wiretap_sets
    from .plans.custom import custom_plan
    from .plans.plan_file import load_plan, save_plan

__all__ = [
    "Emulation",
    "EmulationError",
    "InputError",
    "Mode",
    "Plan",
    "ResultWarning",
    "VerificationError",
    "attack_captures",
    "custom_plan",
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
    "Emulation": ".api",
    "Plan": ".core.plan",
    "attack_captures": ".adversary.saved",
    "custom_plan": ".plans.custom",
    "draw": ".experiments.pictures.drawing",
    "load_plan": ".plans.plan_file",
    "plan": ".plans.choosing",
    "run_scenario": ".experiments.runner",
    "save_plan": ".plans.plan_file",
    "wiretap_sets": ".plans.choosing",
    "write_report": ".experiments.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
