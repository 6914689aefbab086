"""The preferential-attachment graph of Barabási and Albert, held as one integer per edge."""

import numpy as np

from dpdlp.io.computed_source import index_type
from dpdlp.support.jit import cached_njit


def attach(nodes: int, edges_per_node: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Grow the graph, and return `targets` and each node's degree.

    `targets[k]` holds the rising, distinct, earlier nodes that node `edges_per_node + k` joined,
    each drawn in proportion to its degree. The first of these nodes joins all those before it.
    """
    integer = index_type(nodes + 2)
    targets = np.empty((nodes - edges_per_node) * edges_per_node, integer)
    degrees = np.zeros(nodes, integer)
    _draw_targets(targets, edges_per_node, degrees, np.random.default_rng(seed))
    by_node = targets.reshape(-1, edges_per_node)
    by_node.sort(axis=1)
    return by_node, degrees


@cached_njit()
def _draw_targets(
    targets: np.ndarray, width: int, degrees: np.ndarray, random: np.random.Generator
) -> None:
    last_joined_by = np.zeros_like(degrees)
    for edge in range(width):
        targets[edge] = edge
    for node in range(width + 1, len(degrees)):
        edges = edge = (node - width) * width
        while edge < edges + width:
            # A uniform end of a uniform edge is a node drawn in proportion to its degree.
            end = int(random.random() * 2 * edges)
            target = targets[end >> 1] if end & 1 else width + (end >> 1) // width
            if last_joined_by[target] != node:
                last_joined_by[target] = node
                targets[edge] = target
                edge += 1
    for node in range(width, len(degrees)):
        degrees[node] = width
    for target in targets:
        degrees[target] += 1


@cached_njit()
def fill_neighbourhoods(
    targets: np.ndarray, first: int, cursors: np.ndarray, columns: np.ndarray
) -> None:
    """Write node `first + k` and its neighbours, rising, into `columns` from `cursors[k]` on."""
    width = targets.shape[1]
    stop = first + len(cursors)
    for node in range(first, width + len(targets)):
        if node >= width:
            for k in range(width):
                target = targets[node - width, k]
                if target >= stop:
                    break
                if target >= first:
                    columns[cursors[target - first]] = node
                    cursors[target - first] += 1
                if node < stop:
                    columns[cursors[node - first]] = target
                    cursors[node - first] += 1
        if node < stop:
            columns[cursors[node - first]] = node
            cursors[node - first] += 1
