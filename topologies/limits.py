"""Sizes past which a topology is refused."""

from slnc.topologies.errors import TopologyError

MAX_FILE_BYTES = 16 * 2**20
MAX_NODES = 20_000
MAX_LINKS = 100_000
MAX_NESTING = 32
MAX_CAPACITY = 64  # of a plan


def check_size(nodes: int, links: int) -> None:
    if nodes > MAX_NODES or links > MAX_LINKS:
        raise TopologyError(
            f"the network is past the limit of {MAX_NODES:,} nodes and {MAX_LINKS:,} links; use a part of it"
        )


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise TopologyError(f"nested more than {MAX_NESTING} levels deep, which is the limit; flatten it")
