"""What the paper saves: a switch at the source alone, beside giving every node a new kernel.

The second way sends all its orders at once and does not stop the traffic, which is the fastest that it
can be. Generations in flight are then coded partly by old kernels and partly by new, and are lost.
"""

import asyncio
import contextlib
import dataclasses
import json
import sys
import time
from statistics import mean, median
from typing import Any
from unittest import mock

from slnc.controller import Mode, Plan, plan
from slnc.controller.core import LinearCode
from slnc.controller.emulation.control.settings import Settings, fixed_config, precoder_order
from slnc.controller.emulation.daemon.agent import Agent
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.fabric.hosts import Fabric
from slnc.controller.progress import silent

from .common import HUNDRED_HOSTS, isolated, scratch, show

_CHANGES, _MBIT = 20, 20
_MODES = (Mode(2, 1), Mode(1, 2))


def rescaled(family: Plan, factor: int) -> Plan:
    """Another valid code: each relay's kernel times a constant."""
    code = family.code
    kernels = {node: code.field.multiply(kernel, factor) for node, kernel in code.kernels.items()}
    changed = dataclasses.replace(family, code=LinearCode(code.network, code.field, kernels))
    changed.verify()
    return changed


async def measure(supervisor: Supervisor, everywhere: bool) -> dict[str, float]:
    plans = [rescaled(supervisor.plan, 2), supervisor.plan] if everywhere else [supervisor.plan] * 2
    others = [agent for agent in supervisor.agents.values() if everywhere and agent is not supervisor.source]
    context = supervisor.settings, supervisor.code, supervisor.fabric.interfaces
    configs = [{agent.node: fixed_config(each, *context, agent.node) for agent in others} for each in plans]
    precoders = [precoder_order(each, mode) for each, mode in zip(plans, _MODES, strict=True)]
    missing_before, times = await _missing_packets(supervisor), []
    await supervisor.source.ask("generate", mbit=_MBIT, size=1400)
    with mock.patch.object(Agent, "_request", autospec=True, side_effect=Agent._request) as requests:
        for turn in range(_CHANGES):
            await asyncio.sleep(0.3)
            started = time.perf_counter()
            await asyncio.gather(
                supervisor.source.order("switch", precoder=precoders[turn % 2], paused=False),
                *(agent.ask("kernel", 10, config=configs[turn % 2][agent.node]) for agent in others),
            )
            times.append(time.perf_counter() - started)
    await supervisor.source.ask("generate", mbit=0, size=1)
    await asyncio.sleep(2)
    lost = (await _missing_packets(supervisor) - missing_before) / _CHANGES
    return {"ms": 1000 * median(times), "messages": requests.call_count / _CHANGES, "lost": lost}


async def _missing_packets(supervisor: Supervisor) -> float:
    nodes, network = (await supervisor.status())["nodes"], supervisor.network
    return mean(nodes[network.source]["packets"] - nodes[sink]["packets"] for sink in network.sinks)


async def compare(topology: str) -> dict[str, Any]:
    family = plan(topology)
    program = [sys.executable, "-m", "benchmarks.rekeying_agent"]
    with (
        scratch() as folder,
        contextlib.closing(Fabric.build(family.code.network, 1500, silent)) as fabric,
        mock.patch("slnc.controller.emulation.agent.module_command", return_value=program),
    ):
        settings = Settings("rekeying", *_MODES[1], str(folder), None, 1500, "native", False, None)
        for sink in family.code.network.sinks:
            settings.sink_folder(sink).mkdir()
        supervisor = Supervisor(family, settings, fabric)
        try:
            await supervisor.start(silent)
            return {"the source alone": await measure(supervisor, False), "every node": await measure(supervisor, True)}
        finally:
            await supervisor.stop()


def main() -> None:
    for hosts, topology in ((7, "paper"), (101, HUNDRED_HOSTS)):
        for way, cost in isolated("benchmarks.rekeying", topology).items():
            figure = f"{cost['ms']:.2f} ms, {cost['messages']:g} orders, {cost['lost']:.1f} packets lost at each sink"
            show(f"{hosts} hosts at {_MBIT} Mbit/s, a change at {way}", figure)


if __name__ == "__main__":
    print(json.dumps(asyncio.run(compare(sys.argv[1]))))
