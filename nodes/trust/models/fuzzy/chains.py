"""Max-min composition over chains of every length, which is the widest path."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nodes.trust.feedback import Floats, Ints


def graph(one: Ints, other: Ints, strength: Floats, raters: int) -> sparse.csr_array:
    """Undirected links, each given once. Those of no strength are left out."""
    kept = strength > 0
    ends = one[kept].astype(np.int32), other[kept].astype(np.int32)
    return sparse.csr_array((strength[kept], ends), shape=(raters, raters))


def widest(links: sparse.csr_array, source: int) -> Floats:
    """(6) For each rater, the weakest link of the strongest chain from `source`; 0 without one.

    In an undirected graph a maximum spanning tree holds a widest path between any two nodes.
    """
    tree = csgraph.minimum_spanning_tree(-links).tocoo()
    _, parent = csgraph.breadth_first_order(tree, source, directed=False)
    width = np.zeros(len(parent))
    for child, above in ((tree.row, tree.col), (tree.col, tree.row)):
        hangs = parent[child] == above
        width[child[hangs]] = -tree.data[hangs]
    width[source] = 1
    parent[parent < 0] = source
    # Each pass doubles the stretch of the way to the source that a rater has seen.
    while (parent != source).any():
        width, parent = np.minimum(width, width[parent]), parent[parent]
    return width


def shortest_chain(links: sparse.csr_array, source: int, target: int, width: float) -> list[int]:
    """The fewest raters that lead to `target`, itself included, by links of at least `width`."""
    _, parent = csgraph.breadth_first_order(links >= width, source, directed=False)
    chain = [target]
    while parent[chain[-1]] != source:
        chain.append(int(parent[chain[-1]]))
    return chain[::-1]
