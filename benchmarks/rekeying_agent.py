"""An agent that also takes a new kernel while it runs. The product has no such order, and needs none."""

from typing import Any

import numpy as np

from slnc.algebra.mode import Mode
from slnc.node_agent import __main__ as agent
from slnc.node_agent.roles.decoding import Decoders
from slnc.node_agent.roles.relay import Relay
from slnc.node_agent.services.relay import RelayService


def _take_kernel(service: Any, config: dict[str, Any]) -> None:
    if "kernel" in config:
        fresh = Relay(service.code.field, np.array(config["kernel"]), service.inbox)
        service._relay._groups = fresh._groups
    if "generator" in config:
        rows = {Mode(rate, level): rows for rate, level, rows in config["modes"]}
        service._sink._decoders = Decoders(service.code, np.array(config["generator"]), rows)


RelayService.on_kernel = _take_kernel  # type: ignore[attr-defined]
agent.main()
