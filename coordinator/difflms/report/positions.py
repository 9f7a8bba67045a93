"""Where each node is drawn."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from difflms.plan import Plan
from difflms_node.values import Floats

_ROOMY = 0.07
"""A distance between nodes, as a share of the drawing's width, at which their names fit."""
_DEPTH = 0.35
"""How far up and to the right a step away from the viewer is drawn."""
_MOST_PUSHES = 300


def positions(plan: Plan) -> Floats:
    """[node, (x, y)], in the unit square.

    Nodes that the scenario does not place are set near their neighbours, and those that would
    hide each other are moved apart.
    """
    return _in_unit_square(_moved_apart(_placed(plan)))


def unplaced(count: int, links: Sequence[tuple[int, int]]) -> Floats:
    """The same for nodes of which only the links are known."""
    return _in_unit_square(_moved_apart(_near_neighbours(count, links, {})))


def nearest_distances(points: Floats) -> Floats:
    """From each point to the next. A point alone has the whole square."""
    to_itself_and_next, _ = KDTree(points).query(points, k=2)
    distances: Floats = np.minimum(np.asarray(to_itself_and_next)[:, 1], 1.0)
    return distances


def _moved_apart(points: Floats) -> Floats:
    # No more than most nodes have already, so that rings, lines and grids keep their shape.
    gap = min(max(0.95 * float(np.median(nearest_distances(points))), 1 / len(points)), _ROOMY)
    if nearest_distances(points).min() >= gap:
        return points
    # Nodes at one spot need a direction in which to part.
    points = points + np.random.default_rng(0).normal(scale=gap / 1000, size=points.shape)
    for _ in range(_MOST_PUSHES):
        first, second = KDTree(points).query_pairs(0.97 * gap, output_type="ndarray").T
        if not len(first):
            break
        apart = points[first] - points[second]
        push = apart * (gap / np.linalg.norm(apart, axis=1, keepdims=True) - 1) / 2
        # A node in a crowd takes the mean of its pushes, for their sum would fling it out.
        crowd = np.bincount(np.concatenate([first, second]))[:, None]
        np.add.at(points, first, push / crowd[first])
        np.add.at(points, second, -push / crowd[second])
    return points


def _placed(plan: Plan) -> Floats:
    given = {k: node.position for k, node in enumerate(plan.nodes) if node.position is not None}
    points = np.array([position[:2] for position in given.values()], float).reshape(-1, 2)
    if plan.geographic and given:
        points[:, 0] *= np.cos(np.radians(points[:, 1].mean()))
    elif len(set(given.values())) > len(np.unique(points, axis=0)):
        # Seen from above, one node would hide another, so they are seen from the side at a slant.
        heights = np.array([sum(position[2:]) for position in given.values()])
        points = np.column_stack([points[:, 0], heights]) + _DEPTH * points[:, 1:]
    if len(given) == len(plan.nodes):
        return _in_unit_square(points)
    fixed = dict(zip(given, _in_unit_square(points), strict=True)) if given else {}
    links = [(link.sender, link.receiver) for link in plan.links]
    return _near_neighbours(len(plan.nodes), links, fixed)


def _near_neighbours(
    count: int, links: Sequence[tuple[int, int]], given: dict[int, Floats]
) -> Floats:
    import networkx as nx

    graph: nx.Graph[int] = nx.empty_graph(count)
    graph.add_edges_from(links)
    start = nx.circular_layout(graph, scale=0.5, center=(0.5, 0.5))
    start.update(given)
    if given or links:
        spacing = 0.5 / np.sqrt(count)
        start = nx.spring_layout(graph, k=spacing, pos=start, fixed=list(given) or None, seed=0)
    return _in_unit_square(np.array([start[k] for k in graph], float))


def _in_unit_square(points: Floats) -> Floats:
    moved: Floats = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    return moved
