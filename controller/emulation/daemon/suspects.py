"""Which edges may be the jammed ones, from where the sinks found noise. The links' settings play no part."""

import asyncio
from collections.abc import Mapping

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import noise_reaching
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.events import SuspectEvent
from slnc.node_agent.protocol.messages import NOISE_NOTICE_SECONDS, Noise


async def announce_suspects(supervisor: Supervisor) -> None:
    """For as long as the emulation runs. It looks only after a sink has told of noise."""
    announced: dict[str, list[str]] = {}
    sinks, events = supervisor.network.sinks, supervisor.events
    while True:
        await supervisor.noise_was_seen.wait()
        supervisor.noise_was_seen.clear()
        await asyncio.sleep(NOISE_NOTICE_SECONDS)  # the sink tells of nothing more so soon, and the others catch up
        answers = await asyncio.gather(*(supervisor.agents[sink].state_and_stats() for sink in sinks))
        seen = {sink: stats.noise for sink, (_, stats) in zip(sinks, answers, strict=True) if stats.noise}
        for sink, edges in suspects(supervisor.plan.code, seen).items():
            if edges and edges != announced.get(sink):
                announced[sink] = edges
                events.add("suspect", sink=sink, edges=edges)
                events.publish(SuspectEvent(events.now(), sink, edges))


def suspects(code: LinearCode, seen: Mapping[str, Noise]) -> dict[str, list[str]]:
    """For each sink that has had noise, the edges that would explain its latest. Those in a row look alike."""
    noisy = {sink: noise for sink, noise in seen.items() if noise.noisy_at >= 0}
    if not noisy:
        return {}
    reaching = {sink: noise_reaching(code, sink) for sink in seen}
    fitting = {sink: _consistent_edges(code, reaching[sink], noise) for sink, noise in noisy.items()}
    found = {}
    for sink, noise in noisy.items():
        candidates = fitting[sink] & _reaches(reaching[sink][:, noise.have])
        for other, theirs in seen.items():
            if (theirs.run, theirs.noisy_at) == (noise.run, noise.noisy_at):
                candidates = _narrowed(code, candidates, fitting[other] & _reaches(reaching[other]), reaching[sink])
            elif theirs.run == noise.run and theirs.noisy_at < noise.noisy_at <= theirs.clean_at:
                candidates = _narrowed(code, candidates, ~_reaches(reaching[other]), reaching[sink])
        can_be_told = len(noise.directions) < len(noise.have)
        edges = np.flatnonzero(candidates).tolist() if can_be_told else []
        found[sink] = list(dict.fromkeys(code.network.edges[edge].link_id for edge in edges))
    return found


def _consistent_edges(code: LinearCode, reaching: Array, noise: Noise) -> Array:
    """For each edge, whether its noise would lie among these directions."""
    directions = np.array(noise.directions, np.int32).reshape(-1, len(noise.have))
    outside = code.field.matmul(reaching, linear.null_space(code.field, directions))
    return np.count_nonzero(outside, axis=1) == 0


def _reaches(reaching: Array) -> Array:
    return np.count_nonzero(reaching, axis=1) > 0


def _narrowed(code: LinearCode, candidates: Array, likely: Array, reaching: Array) -> Array:
    """Those that also explain what another sink saw, provided that they still explain all of this sink's noise."""
    fewer = candidates & likely
    explain_as_much = linear.rank(code.field, reaching[fewer]) == linear.rank(code.field, reaching[candidates])
    return fewer if explain_as_much else candidates
