"""The graph along which the units exchange messages."""

from collections.abc import Sequence
from typing import Any

from storagegym._util.arrays import Floats
from storagegym.errors import InputError


def keywords_of(graph: Any) -> dict[str, Any]:
    """Turn a networkx graph into the keywords `graph` and perhaps `edge_weights`.

    Nodes that are numbered from 0 or from 1 keep that order, and others are taken as they were added.
    """
    if graph.is_directed() or graph.is_multigraph():
        raise ValueError("graph must be a plain networkx.Graph, in which neighbours hear each other once.")
    nodes = list(graph.nodes)
    if set(nodes) in (set(range(len(nodes))), set(range(1, len(nodes) + 1))):
        nodes.sort()
    number = {node: place for place, node in enumerate(nodes, start=1)}
    for node in nodes:
        if len(nodes) > 1 and not graph.degree(node):
            raise ValueError(f"graph is not connected: its node {node!r} has no neighbour. Add an edge.")
    edges = sorted(
        (*sorted((number[a], number[b])), weight) for a, b, weight in graph.edges(data="weight", default=1)
    )
    weights = [weight for *_, weight in edges]
    return {"graph": [(a, b) for a, b, _ in edges]} | (
        {"edge_weights": weights} if set(weights) - {1} else {}
    )


def neighbours(edges: Sequence[tuple[int, int]], weights: Floats, nodes: int) -> list[dict[int, float]]:
    """List each node's neighbours, counted from 0, with their weights. The graph must be connected."""
    adjacent: list[dict[int, float]] = [{} for _ in range(nodes)]
    for (a, b), weight in zip(edges, weights.tolist(), strict=True):
        if a == b or not (1 <= a <= nodes and 1 <= b <= nodes):
            raise InputError(f"graph has the edge {(a, b)}. Join two different nodes from 1 to {nodes}.")
        if adjacent[a - 1].get(b - 1, weight) != weight:
            raise InputError(f"graph has the edge {(a, b)} twice, with two edge_weights. List it once.")
        adjacent[a - 1][b - 1] = adjacent[b - 1][a - 1] = weight
    reached, frontier = {0}, {0}
    while frontier:
        frontier = set().union(*(adjacent[node] for node in frontier)) - reached
        reached |= frontier
    if len(reached) < nodes:
        apart = min(set(range(nodes)) - reached) + 1
        raise InputError(f"graph is not connected: no path leads from node 1 to node {apart}. Add an edge.")
    return [dict(sorted(others.items())) for others in adjacent]
