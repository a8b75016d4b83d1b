"""Plan secure network codes, and run them on emulated hosts.

`plan` makes a code for a topology, and `Emulation` runs it. `run_scenario` runs a whole experiment from a file.

    from slnc.controller import Emulation

    with Emulation("paper", rate=2, level=1) as emulation:
        emulation.send(b"attack at dawn")
        (packet,) = emulation.receive("t1", 1)

Only what is listed here is promised to stay. docs/api.md is the longer guide.
"""

import importlib
from typing import TYPE_CHECKING, Any

from slnc.algebra.mode import Mode
from slnc.controller.errors import EmulationError, InputError, ResultWarning, VerificationError

if TYPE_CHECKING:
    from slnc.controller.adversary.saved_captures import attack_captures
    from slnc.controller.api import Emulation
    from slnc.controller.core.plan import Plan
    from slnc.controller.emulation.events import LinkEvent, RestartEvent, SuspectEvent, SwitchEvent, TapEvent
    from slnc.controller.plans.choosing import plan, wiretap_sets
    from slnc.controller.plans.custom import custom_plan
    from slnc.controller.plans.plan_file import load_plan, save_plan
    from slnc.controller.reports.pictures.drawing import draw
    from slnc.controller.runner import run_scenario, write_report

__all__ = [
    "Emulation",
    "EmulationError",
    "InputError",
    "LinkEvent",
    "Mode",
    "Plan",
    "RestartEvent",
    "ResultWarning",
    "SuspectEvent",
    "SwitchEvent",
    "TapEvent",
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
    "LinkEvent": ".emulation.events",
    "Plan": ".core.plan",
    "RestartEvent": ".emulation.events",
    "SuspectEvent": ".emulation.events",
    "SwitchEvent": ".emulation.events",
    "TapEvent": ".emulation.events",
    "attack_captures": ".adversary.saved_captures",
    "custom_plan": ".plans.custom",
    "draw": ".reports.pictures.drawing",
    "load_plan": ".plans.plan_file",
    "plan": ".plans.choosing",
    "run_scenario": ".runner",
    "save_plan": ".plans.plan_file",
    "wiretap_sets": ".plans.choosing",
    "write_report": ".runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
