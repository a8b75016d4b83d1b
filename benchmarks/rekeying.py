"""What the paper saves: a switch at the source alone, beside giving every node a new kernel.

The second way sends all its orders at once and does not stop the traffic, which is the fastest that it
can be. Generations in flight are then coded partly by old kernels and partly by new, and are lost.
"""

import asyncio
import contextlib
import dataclasses
import json
import math
import sys
import time
from statistics import mean, median
from typing import Any
from unittest import mock

from benchmarks.common import isolated, plan_with, scratch, show
from slnc.controller import Mode, Plan, plan
from slnc.controller.backends.mininet import backend
from slnc.controller.backends.mininet.machine import ForkServer, Nursery
from slnc.controller.backends.mininet.memory import fitting_window, free_memory
from slnc.controller.core import LinearCode
from slnc.controller.emulation.backend import LocalSite
from slnc.controller.emulation.daemon.supervisor import Supervisor, precoding
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.line import Line
from slnc.controller.emulation.settings import Settings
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


def orders_for(supervisor: Supervisor, family: Plan, mode: Mode, everywhere: bool) -> dict[str, Any]:
    alive, source = supervisor.surviving_edges(), supervisor.source.node
    with mock.patch.object(supervisor, "plan", family):
        others = {node: supervisor.configuration(node, alive) for node in supervisor.agents if everywhere}
    others.pop(source, None)
    return {source: messages.Switch(precoding(family, mode), paused=False, deadline=math.inf), **others}


async def measure(supervisor: Supervisor, everywhere: bool) -> dict[str, float]:
    plans = [rescaled(supervisor.plan, 2), supervisor.plan] if everywhere else [supervisor.plan] * 2
    changes = [orders_for(supervisor, *each, everywhere) for each in zip(plans, _MODES, strict=True)]
    missing_before, times = _missing_packets(supervisor), []
    await supervisor.source.ask(messages.Generate(_MBIT, _PACKET_BYTES))
    with mock.patch.object(Line, "ask", autospec=True, side_effect=Line.ask) as asked:
        for turn in range(_CHANGES):
            await asyncio.sleep(0.3)
            started = time.perf_counter()
            change = changes[turn % 2].items()
            await asyncio.gather(*(supervisor.agents[node].ask_and_wait(order, 10) for node, order in change))
            times.append(time.perf_counter() - started)
    await supervisor.source.ask(messages.Generate(0, 1))
    await asyncio.sleep(2)
    lost = (_missing_packets(supervisor) - missing_before) / _CHANGES
    return {"ms": 1000 * median(times), "messages": asked.call_count / _CHANGES, "lost": lost}


def _missing_packets(supervisor: Supervisor) -> float:
    return mean(sum(each["undelivered"].values()) for each in supervisor.accounts.by_sink().values()) / _PACKET_BYTES


async def compare(hosts: int) -> dict[str, Any]:
    family = plan("paper") if hosts == 7 else plan_with(hosts)
    network, program = family.code.network, [sys.executable, "-m", "benchmarks.rekeying_agent"]
    window = fitting_window(network, code_format(family, 1500), "native", None, free_memory())
    with (
        scratch() as folder,
        mock.patch("slnc.controller.backends.mininet.machine.module_command", return_value=program),
        contextlib.closing(ForkServer(family.code.field.order, family.code.field.polynomial)) as fork_server,
        contextlib.closing(backend.build(network, 1500, silent)) as fabric,
    ):
        settings = Settings("rekeying", *_MODES[1], str(folder), None, 1500, window, "native", False, None)
        for sink in network.sinks:
            settings.sink_folder(sink).mkdir()
        supervisor = Supervisor(family, settings, fabric, dict.fromkeys(network.nodes, LocalSite(Nursery(fork_server))))
        try:
            await supervisor.start(silent)
            return {"the source alone": await measure(supervisor, False), "every node": await measure(supervisor, True)}
        finally:
            await supervisor.stop()


def main() -> None:
    for hosts in (7, 102):
        for way, cost in isolated("benchmarks.rekeying", hosts).items():
            figure = f"{cost['ms']:.2f} ms, {cost['messages']:g} orders, {cost['lost']:.1f} packets lost at each sink"
            show(f"{hosts} hosts at {_MBIT} Mbit/s, a change at {way}", figure)


if __name__ == "__main__":
    print(json.dumps(asyncio.run(compare(int(sys.argv[1])))))
