"""Where the nodes of a picture go, in points. No two are closer than a label needs."""

import math

import networkx as nx
import numpy as np

from slnc.algebra.field import Array
from slnc.topologies import Network

Positions = dict[str, Array]

_LEAST_SIDE = 360
_MOST_ROWS, _WIDEST_ROW, _WIDEST_FOLDED = 12, 16, 8
_MOST_STRESS_STEPS, _SETTLED = 150, 1e-3  # the second is in hops
_MOST_PIVOTS = 50  # nodes from whose distances the first positions come
_NEAREST = 0.7  # of the spacing
_PUSHES = 200


def has_geography(network: Network) -> bool:
    positions = {node.position for node in network.nodes.values()} - {None}
    return len(positions) > max(2, len(network.nodes) / 2)


def arrange(network: Network, spacing: float) -> Positions:
    """A map if there are coordinates. Otherwise in rows from the source on, unless those would be too wide."""
    if has_geography(network):
        return _spread(_on_a_map(network), spacing)
    rows = _rows(network)
    widest = max(map(len, rows))
    if len(rows) <= _MOST_ROWS and widest <= _WIDEST_ROW:
        return _top_down(rows, spacing)
    if widest <= _WIDEST_FOLDED:
        return _folded(rows, spacing)
    return _spread(_by_distances(network), spacing)


def _rows(network: Network) -> list[list[str]]:
    """Each node is a row below its lowest parent, and near its parents."""
    place_in_the_file = {name: place for place, name in enumerate(network.nodes)}
    rows = [sorted(row, key=place_in_the_file.__getitem__) for row in nx.topological_generations(network.to_networkx())]
    across: dict[str, float] = {}
    for row in rows:
        parents = {name: [across[network.edges[edge].tail] for edge in network.incoming[name]] for name in row}
        row.sort(key=lambda name: float(np.mean(parents[name] or [0.5])))
        across |= {name: (place + 0.5) / len(row) for place, name in enumerate(row)}
    return rows


def _top_down(rows: list[list[str]], spacing: float) -> Positions:
    width = max(_LEAST_SIDE, spacing * max(map(len, rows)))
    row_height = max(spacing, _LEAST_SIDE / (len(rows) - 1), 0.6 * width / (len(rows) - 1))
    placed = {}
    for depth, row in enumerate(rows):
        inset = 0.5 if depth < len(rows) - 1 else 0.25
        for place, name in enumerate(row):
            placed[name] = np.array([width * (place + inset) / (len(row) - 1 + 2 * inset), -depth * row_height])
    return placed


def _folded(rows: list[list[str]], spacing: float) -> Positions:
    """A long, thin network runs from left to right, turns, and runs back."""
    widest = max(map(len, rows))
    along, across = 1.2 * spacing, 0.75 * spacing
    lane = across * widest + 0.6 * spacing
    per_lane = math.ceil(math.sqrt(1.1 * len(rows) * lane / along))
    placed = {}
    for depth, row in enumerate(rows):
        turn, step = divmod(depth, per_lane)
        heading = -1 if turn % 2 else 1
        x = along * (step if heading > 0 else per_lane - 1 - step)
        is_at_a_turn = (step == per_lane - 1 and depth < len(rows) - 1) or (step == 0 and turn > 0)
        outwards = heading if step else -heading
        for place, name in enumerate(row):
            offset = place - (len(row) - 1) / 2
            # The rows on both sides of a turn lean outwards, so that the edges between them lie side by side.
            lean = (len(row) - 1 - place) * across * outwards if is_at_a_turn else 0
            placed[name] = np.array([x + lean, -turn * lane - heading * offset * across])
    return placed


def _by_distances(network: Network) -> Positions:
    """Nodes lie as far apart as they are in hops, as nearly as can be.

    This is Kamada and Kawai's aim, reached by stress majorization (Gansner, Koren and North, 2004).
    """
    graph = nx.Graph(network.to_networkx())
    hops = _hops(graph)
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    # The Laplacian has no inverse, since a picture can be moved. The constant holds its centre in place.
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(hops))
    points = _principal_coordinates(hops)
    wanted = weights * hops
    for _ in range(_MOST_STRESS_STEPS):
        places = points @ (1, 1j)  # complex, so that a difference is one number
        pull = wanted / np.maximum(np.abs(places[:, None] - places), 1e-9)
        points, earlier = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points), points
        if np.abs(points - earlier).mean() < _SETTLED:
            break
    return dict(zip(graph, points, strict=True))


def _hops(graph: nx.Graph) -> Array:
    """Between all nodes. Those with no path between them are a little farther apart than any others."""
    lengths = (nx.single_source_shortest_path_length(graph, name) for name in graph)
    hops = np.array([[found.get(name, -1) for name in graph] for found in lengths], float)
    return np.where(hops < 0, hops.max() + 1, hops)


def _principal_coordinates(hops: Array) -> Array:
    """A start that is not tangled. The noise parts nodes that have the same neighbours."""
    pivots = hops[:, :: 1 + len(hops) // _MOST_PIVOTS] ** 2
    centred = pivots - pivots.mean(axis=0) - pivots.mean(axis=1, keepdims=True) + pivots.mean()
    directions, _, _ = np.linalg.svd(centred, full_matrices=False)
    points = hops.max() * _in_unit_square(directions[:, :2])
    return points + np.random.default_rng(0).normal(scale=0.1, size=points.shape)


def _on_a_map(network: Network) -> Positions:
    """Far outliers are drawn in to the margin, and crowds get room. Nodes without coordinates go among neighbours."""
    known = {name: np.array(node.position) for name, node in network.nodes.items() if node.position}
    low, high = np.percentile(list(known.values()), [10, 90], axis=0)
    margin = 0.3 * (high - low).max()
    placed = {name: point.clip(low - margin, high + margin) for name, point in known.items()}
    for name in (name for name in network.order if name not in known):
        edges = (network.edges[edge] for edge in network.incoming[name] + network.outgoing[name])
        near = [placed[end] for edge in edges for end in (edge.tail, edge.head) if end in placed]
        placed[name] = np.mean(near or [low], axis=0)
    points = np.array(list(placed.values()))
    if np.abs(points[:, 1]).max() <= 90:  # degrees of longitude are shorter away from the equator
        points[:, 0] *= np.cos(np.radians(np.median(points[:, 1])))
    ranks = points.argsort(axis=0).argsort(axis=0) / len(points)
    return dict(zip(placed, (_in_unit_square(points) + ranks) / 2, strict=True))


def _in_unit_square(points: Array) -> Array:
    return (points - points.min(axis=0)) / max(np.ptp(points, axis=0).max(), 1e-9)


def _spread(placed: Positions, spacing: float) -> Positions:
    """Scale to a size that suits their number, and push apart those that are too close."""
    side, nearest = max(_LEAST_SIDE, 1.1 * spacing * math.sqrt(len(placed))), _NEAREST * spacing
    points = side * _in_unit_square(np.array(list(placed.values())))
    points += np.random.default_rng(0).normal(scale=0.01, size=points.shape)  # so that no two coincide
    for _ in range(_PUSHES):
        one, other = _close_pairs(points, nearest)
        if not len(one):
            break
        apart = points[one] - points[other]
        distances = np.linalg.norm(apart, axis=1, keepdims=True)
        push = apart / distances * (1.05 * nearest - distances) / 3
        np.add.at(points, one, push)
        np.add.at(points, other, -push)
    return dict(zip(placed, points, strict=True))


def _close_pairs(points: Array, distance: float) -> tuple[Array, Array]:
    """Their indices. In order from left to right, a point need only be compared with the next few."""
    order = points[:, 0].argsort()
    xs, ys = points[order].T
    followers = np.searchsorted(xs, xs + distance) - np.arange(len(xs)) - 1
    left, gap = np.nonzero(np.arange(followers.max()) < followers[:, None])
    right = left + gap + 1
    is_close = (xs[left] - xs[right]) ** 2 + (ys[left] - ys[right]) ** 2 <= distance**2
    return order[left[is_close]], order[right[is_close]]
