"""What still works when links fail. Edges here are whole links, as indices into those of `LinearCode.network.links`."""

import functools
from collections.abc import Collection

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import decodes
from slnc.topologies import Network
from slnc.topologies.flow import Flow


def awaited_links(code: LinearCode, relay: str) -> Array:
    """Which incoming links each outgoing link waits for. A link's lanes arrive and leave together."""
    network, kernel = code.network, code.kernels[relay]
    if network.links is not network:
        rows, columns = (_first_lanes(network, edges[relay]) for edges in (network.incoming, network.outgoing))
        kernel = np.add.reduceat(np.add.reduceat(kernel, rows, axis=0), columns, axis=1)
    return linear.awaited_inputs(kernel)


def _first_lanes(network: Network, edges: list[int]) -> list[int]:
    return [at for at, edge in enumerate(edges) if network.lanes[network.edges[edge].link_id][0] == edge]


class Failures:
    """Of one code. If its relays `mix_what_comes`, as random ones do, only the network's cuts matter."""

    def __init__(self, code: LinearCode, family: Family, mix_what_comes: bool) -> None:
        self._code, self._family, self._links = code, family, code.network.links
        self._mix_what_comes = mix_what_comes
        self._awaited = functools.cache(functools.partial(awaited_links, code))
        self._decodable = functools.lru_cache(1024)(self._decodable_from)

    def surviving(self, down: Collection[int]) -> set[int]:
        """The links that still carry frames. A relay with a fixed kernel sends nothing that needs a missing input."""
        links = self._links
        alive = set(range(len(links.edges))).difference(down)
        for name in links.order if down else ():
            missing = [edge not in alive for edge in links.incoming[name]]
            if any(missing) and links.outgoing[name]:
                starved = all(missing) if self._mix_what_comes else self._awaited(name)[missing].any(axis=0)
                alive.difference_update(np.array(links.outgoing[name])[starved].ravel().tolist())
        return alive

    def modes(self, sink: str, alive: Collection[int]) -> list[Mode]:
        """Those that the sink decodes while only these links carry frames."""
        family = self._family
        if self._mix_what_comes and len(alive) < len(self._links.edges):
            lanes = (self._code.network.edges[lane] for lane in self._lanes(alive))
            flow = Flow([(lane.tail, lane.head) for lane in lanes], self._links.source, sink, family.capacity)
            return [mode for mode in family.modes if family.dimension(mode) <= flow.value]
        inputs = tuple(edge for edge in self._links.incoming[sink] if edge in alive)
        return family.modes if len(inputs) == len(self._links.incoming[sink]) else self._decodable(inputs)

    def _decodable_from(self, inputs: tuple[int, ...]) -> list[Mode]:
        lanes = self._lanes(inputs)
        return [mode for mode in self._family.modes if lanes and decodes(self._code, self._family, mode, lanes)]

    def _lanes(self, edges: Collection[int]) -> list[int]:
        return [lane for edge in sorted(edges) for lane in self._code.network.lanes[self._links.edges[edge].id]]
