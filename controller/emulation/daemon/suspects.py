"""Which edges may be the jammed ones, from where the sinks found noise. Nobody tells it the links' settings."""

from collections.abc import Mapping

import numpy as np

from ....algebra import linear
from ....algebra.field import Array
from ....node_agent.protocol.orders import Noise
from ...core.linear_code import LinearCode
from ...core.observations import noise_reaching


def suspects(code: LinearCode, seen: Mapping[str, Noise]) -> dict[str, list[str]]:
    """For each sink that has had noise, the edges that would explain its latest. Those in a row look alike."""
    noisy = {sink: noise for sink, noise in seen.items() if noise.noisy_at >= 0}
    if not noisy:
        return {}
    reaching = {sink: noise_reaching(code, sink) for sink in seen}
    fitting = {sink: _fitting(code, reaching[sink], noise) for sink, noise in noisy.items()}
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
        found[sink] = [code.network.edges[edge].id for edge in edges]
    return found


def _fitting(code: LinearCode, reaching: Array, noise: Noise) -> Array:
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
