"""What the paper saves: a switch at the source alone, beside giving every node a new kernel.

The second way sends all its requests at once and does not stop the traffic, which is the fastest that it
can be. Generations in flight are then coded partly by old kernels and partly by new, and are lost.
"""

import asyncio
import dataclasses
import json
import math
import sys
import time
from statistics import mean, median
from typing import Any

from benchmarks.common import isolated, plan_with, scratch, show
from slnc.controller import Mode, Plan, plan
from slnc.controller.backends.mininet import backend, provider
from slnc.controller.core import LinearCode
from slnc.controller.emulation.daemon.supervisor import Supervisor, precoding
from slnc.controller.emulation.launcher import settings_for
from slnc.controller.options import EmulationOptions
from slnc.controller.progress import silent
from slnc.node_agent.protocol import messages

_CHANGES, _MBIT, _PACKET_BYTES = 20, 20, 1400
_MODES = (Mode(2, 1), Mode(1, 2))


def rescaled(family: Plan, factor: int) -> Plan:
    """Another valid code: each relay's kernel times a constant."""
    code = family.code
    kernels = {node: code.field.multiply(kernel, factor) for node, kernel in code.kernels.items()}
    changed = dataclasses.replace(family, code=LinearCode(code.network, code.field, kernels))
    changed.verify()
    return changed


def requests_for(supervisor: Supervisor, family: Plan, mode: Mode, everywhere: bool) -> dict[str, Any]:
    alive = supervisor.surviving_edges()
    requests: dict[str, Any] = {
        node: supervisor.configuration(family, node, alive) for node in supervisor.agents if everywhere
    }
    return requests | {
        supervisor.source.node: messages.Switch(precoding(family, mode), paused=False, deadline=math.inf)
    }


async def measure(supervisor: Supervisor, everywhere: bool) -> dict[str, float]:
    plans = [rescaled(supervisor.plan, 2), supervisor.plan] if everywhere else [supervisor.plan] * 2
    changes = [requests_for(supervisor, *each, everywhere) for each in zip(plans, _MODES, strict=True)]
    missing_before, times, answered = _missing_packets(supervisor), [], 0
    await supervisor.source.call(messages.Generate(_MBIT, _PACKET_BYTES))
    for turn in range(_CHANGES):
        await asyncio.sleep(0.3)
        started = time.perf_counter()
        calls = (supervisor.agents[node].call_and_wait(request, 10) for node, request in changes[turn % 2].items())
        answered += len(await asyncio.gather(*calls))
        times.append(time.perf_counter() - started)
    await supervisor.source.call(messages.Generate(0, 1))
    await asyncio.sleep(2)
    lost = (_missing_packets(supervisor) - missing_before) / _CHANGES
    return {"ms": 1000 * median(times), "messages": answered / _CHANGES, "lost": lost}


def _missing_packets(supervisor: Supervisor) -> float:
    return mean(sum(each["undelivered"].values()) for each in supervisor.accounts.by_sink().values()) / _PACKET_BYTES


async def compare(hosts: int) -> dict[str, Any]:
    family = plan("paper") if hosts == 7 else plan_with(hosts)
    with scratch() as folder:
        options = EmulationOptions(log_dir=str(folder))
        fit = provider.fit(family, options, silent)
        settings = settings_for(family, options, fit, "rekeying", _MODES[1], relays={})
        for sink in family.code.network.sinks:
            settings.sink_folder(sink).mkdir()
        async with backend.start(family, settings, silent, agent_module="benchmarks.rekeying_agent") as hosts_and_links:
            supervisor = Supervisor(family, settings, hosts_and_links)
            try:
                await supervisor.start(silent)
                return {
                    "the source alone": await measure(supervisor, False),
                    "every node": await measure(supervisor, True),
                }
            finally:
                await supervisor.stop()


def main() -> None:
    for hosts in (7, 102):
        for way, cost in isolated("benchmarks.rekeying", hosts).items():
            figure = f"{cost['ms']:.2f} ms, {cost['messages']:g} requests, {cost['lost']:.1f} packets lost at each sink"
            show(f"{hosts} hosts at {_MBIT} Mbit/s, a change at {way}", figure)


if __name__ == "__main__":
    print(json.dumps(asyncio.run(compare(int(sys.argv[1])))))
