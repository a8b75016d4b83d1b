"""Where nodes go in a picture, and how edges bend around them. Positions lie in the unit square."""

from collections import defaultdict
from collections.abc import Iterator

import networkx as nx
import numpy as np

from ...algebra.field import Array
from ...topologies import Network

_BENDS = (0.0, 0.15, -0.15, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6)
_CLEARANCE, _LABEL_REACH = 0.04, 0.05
_MOST_TIDIED = 150


def has_geography(network: Network) -> bool:
    positions = {node.position for node in network.nodes.values()} - {None}
    return len(positions) > max(2, len(network.nodes) / 2)


def geographic(network: Network) -> dict[str, Array]:
    """A map that can be read: far outliers are drawn in to the margin, and crowds are spread out.

    Nodes without coordinates go among their neighbours.
    """
    known = {name: np.array(node.position) for name, node in network.nodes.items() if node.position}
    points = np.array(list(known.values()))
    low, high = np.percentile(points, [10, 90], axis=0)
    margin = 0.3 * (high - low).max()
    placed = {name: point.clip(low - margin, high + margin) for name, point in known.items()}
    for turn, name in enumerate(name for name in network.order if name not in known):
        edges = (network.edges[i] for i in network.incoming[name] + network.outgoing[name])
        near = [placed[end] for edge in edges for end in (edge.tail, edge.head) if end in placed]
        aside = 0.2 * margin * np.array([np.cos(2.4 * turn), np.sin(2.4 * turn)])
        placed[name] = np.mean(near or [low], axis=0) + aside
    points = np.array(list(placed.values()))
    if np.abs(points[:, 1]).max() <= 90:  # degrees of longitude are shorter away from the equator
        points[:, 0] *= np.cos(np.radians(np.median(points[:, 1])))
    ranks = points.argsort(axis=0).argsort(axis=0) / len(points)
    return dict(zip(placed, _in_unit_square(_spread((_in_unit_square(points) + ranks) / 2)), strict=True))


def _in_unit_square(points: Array) -> Array:
    return (points - points.min(axis=0)) / max(np.ptp(points, axis=0).max(), 1e-9)


def _spread(points: Array) -> Array:
    for _ in range(60 if len(points) <= _MOST_TIDIED else 0):
        apart = points[:, None] - points
        distances = np.linalg.norm(apart, axis=2, keepdims=True) + 1e-9
        points = points + (apart / distances * np.maximum(0.7 / len(points) ** 0.5 - distances, 0)).sum(axis=1) / 4
    return points


def free_side(network: Network, placed: dict[str, Array], name: str) -> Array:
    """The direction of the widest gap between a node's edges, where its label can go."""
    edges = (network.edges[i] for i in network.incoming[name] + network.outgoing[name])
    ways = (placed[edge.head if edge.tail == name else edge.tail] - placed[name] for edge in edges)
    angles = np.sort([np.arctan2(y, x) for x, y in ways])
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    angle = (angles + gaps / 2)[gaps.argmax()]
    return np.array([np.cos(angle), np.sin(angle)])


def layered(network: Network) -> dict[str, Array]:
    """The source on top, and each node a row below its lowest parent, near its parents."""
    place_in_the_file = {name: place for place, name in enumerate(network.nodes)}
    rows = [sorted(row, key=place_in_the_file.__getitem__) for row in nx.topological_generations(network.to_networkx())]
    placed: dict[str, Array] = {}
    for depth, names in enumerate(rows):
        parents = {name: [placed[network.edges[i].tail][0] for i in network.incoming[name]] for name in names}
        names.sort(key=lambda name: float(np.mean(parents[name] or [0.5])))
        inset = 0.5 if depth < len(rows) - 1 else 0.25
        for place, name in enumerate(names):
            placed[name] = np.array([(place + inset) / (len(names) - 1 + 2 * inset), 1 - depth / (len(rows) - 1)])
    return placed


def curves(network: Network, placed: dict[str, Array], untangle: bool) -> Iterator[tuple[float, Array]]:
    """For each edge, a bend that clears its parallel twins and other nodes, and a free spot for its label.

    With `untangle`, an edge that skips rows also bends to cross fewer edges.
    """
    points = np.array([placed[name] for name in network.nodes])
    segments = np.array([(placed[edge.tail], placed[edge.head]) for edge in network.edges])
    row_height = np.abs(segments[:, 0, 1] - segments[:, 1, 1]).min()
    along = np.linspace(0.1, 0.9, 17)[:, None]
    taken: defaultdict[tuple[str, str], set[float]] = defaultdict(set)
    occupied = [*points, *(placed[name] + _LABEL_REACH * free_side(network, placed, name) for name in network.nodes)]
    for number, (edge, (tail, head)) in enumerate(zip(network.edges, segments, strict=True)):
        others = points[[name not in (edge.tail, edge.head) for name in network.nodes]]
        avoids = untangle and tail[1] - head[1] > 1.5 * row_height and len(segments) <= _MOST_TIDIED
        options = []
        for bend in _BENDS:
            control = (tail + head) / 2 + bend * np.array([head[1] - tail[1], tail[0] - head[0]])
            path = (1 - along) ** 2 * tail + 2 * along * (1 - along) * control + along**2 * head
            room = np.linalg.norm(path[:, None] - others, axis=2).min(initial=_CLEARANCE)
            crossings = _crossings(path, np.delete(segments, number, axis=0)) if avoids else 0
            options.append(((bend in taken[edge.tail, edge.head], -round(room, 2), crossings, abs(bend)), bend, path))
        _, bend, path = min(options, key=lambda option: option[0])
        taken[edge.tail, edge.head].add(bend)
        spots = path[[8, 6, 10, 4, 12]]
        occupied.append(spots[np.linalg.norm(spots[:, None] - occupied, axis=2).min(axis=1).clip(0, 0.06).argmax()])
        yield bend, occupied[-1]


def _crossings(path: Array, segments: Array) -> int:
    def side(start: Array, stop: Array, point: Array) -> Array:
        way, offset = stop - start, point - start
        return way[..., 0] * offset[..., 1] > way[..., 1] * offset[..., 0]

    a, b, c, d = path[:-1, None], path[1:, None], segments[:, 0], segments[:, 1]
    return int(((side(a, b, c) != side(a, b, d)) & (side(c, d, a) != side(c, d, b))).sum())
