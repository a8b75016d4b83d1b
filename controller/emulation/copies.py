"""Which relays only copy frames, so that a back end can do that for them without waking their agents.

A relay's forward frames are offloaded all together or not at all, and so are its frames on the reverse path. Nothing
but copying is offloaded, so every link that is involved must need nothing else of the agent.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from slnc.node_agent.protocol.messages import Hop
from slnc.node_agent.protocol.wire import BACK, CODED, Pattern, Wire

if TYPE_CHECKING:
    from slnc.controller.core.plan import Plan
    from slnc.controller.emulation.links import Link

# One frame may turn into so many at a time before it reaches an agent again. They wait in a queue of the kernel that
# holds 1,000 frames by default, and a shaper may release 64 at once.
_WIDEST = 8
# And into so many in all. The kernel copies in the sender's time, so a longer way would leave other cores idle.
_MOST_HOPS, _MOST_IN_A_ROW_BACK = 11, 32
_MOST_REVERSE_HOPS = 16  # of one node; a frame is compared with each in turn


class Copy(NamedTuple):
    """At `node`, frames that fit the `pattern` go from one edge on to others: against the edges, if it `is_reverse`."""

    node: str
    is_reverse: bool
    arrives_on: str
    leaves_on: tuple[str, ...]
    pattern: Pattern

    def is_all_that_is_needed(self, links: Mapping[str, "Link"]) -> bool:
        """Whether its links, in this state, leave the node's agent nothing else to do."""
        arriving, leaving = links[self.arrives_on], [links[edge_id] for edge_id in self.leaves_on]
        if arriving.delay or arriving.jitter or arriving.repair or arriving.trace:
            return False
        if self.is_reverse and any(link.bw for link in leaving):  # the agent keeps its queue short
            return False
        return all(map(_sends_frames_as_they_are, leaving))


class CopyCounts(NamedTuple):
    """The `frames` that arrived, and the copies of them that a link `refused`."""

    frames: int = 0
    refused: int = 0


def _sends_frames_as_they_are(link: "Link") -> bool:
    return link.up and not (link.loss or link.gemodel or link.corrupt or link.queue or link.repair or link.trace)


def forward_copies(plan: "Plan", wire: Wire, but_not: Sequence[str]) -> Iterator[Copy]:
    """Of the relays that do nothing else."""
    network = plan.links
    # By edge: the most frames at a time and in all that one of its own becomes.
    fan_out: dict[str, tuple[int, int]] = {}
    for node in reversed(network.order):
        recodes = plan.scheme == "rlnc" and len(plan.code.network.incoming[node]) > 1
        if recodes or network.role(node) != "relay" or node in but_not:
            continue
        copied = _outputs_by_input(plan, node)
        own = {}
        for edge_id, outputs in copied.items():
            further = [fan_out.get(output, (1, 0)) for output in outputs]
            own[edge_id] = sum(width for width, _ in further), sum(1 + hops for _, hops in further)
        if all(width <= _WIDEST and hops <= _MOST_HOPS for width, hops in own.values()):
            fan_out |= own
            for edge_id, outputs in copied.items():
                yield Copy(node, False, edge_id, tuple(outputs), wire.pattern(CODED))


def _outputs_by_input(plan: "Plan", node: str) -> dict[str, list[str]]:
    """Empty unless each outgoing link repeats one incoming link.

    Links with lanes are left to the agent, which could not take a generation back of which some lanes had passed.
    """
    network, kernel = plan.links, plan.code.kernels.get(node)
    inputs = [network.edges[edge].id for edge in network.incoming[node]]
    outputs = [network.edges[edge].id for edge in network.outgoing[node]]
    if kernel is None or kernel.shape != (len(inputs), len(outputs)) or (kernel.sum(axis=0) != 1).any():
        return {}
    copied = defaultdict(list)
    for output, row in zip(outputs, kernel.argmax(axis=0).tolist(), strict=True):
        copied[inputs[row]].append(output)
    return copied


def reverse_copies(plan: "Plan", wire: Wire, hops_by_node: Mapping[str, Sequence[Hop]]) -> Iterator[Copy]:
    """Of the shares that pass through a node. `wire` is the reverse path's."""
    network = plan.links
    in_a_row: dict[str, int] = {}  # by node: the most offloaded nodes that a share passes from there on
    for node in network.order:
        edges_in, edges_out = (
            [network.edges[edge] for edge in side[node]] for side in (network.incoming, network.outgoing)
        )
        passing = [
            (hop.sink, edges_out[hop.arrives_on], edges_in[hop.leaves_on])
            for hop in hops_by_node.get(node, ())
            if hop.arrives_on is not None and hop.leaves_on is not None
        ]
        further = max((in_a_row.get(leaves.tail, 0) for _, _, leaves in passing), default=0)
        if len(passing) <= _MOST_REVERSE_HOPS and further < _MOST_IN_A_ROW_BACK:
            in_a_row[node] = further + 1
            for sink, arrives, leaves in passing:
                yield Copy(node, True, arrives.id, (leaves.id,), wire.pattern(BACK, sink))
