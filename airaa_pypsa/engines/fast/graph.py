"""The arrays on which the path search works: a graph of energy flows, and the state of one sample on it."""

from typing import Any, NamedTuple

import numpy as np

NOTHING = 1e-8
"""MW or MWh."""
ROOT = -1
STAMP, PUSHES, DOUBTS, FRONT, BACK, SHORTS, CUTS, CANDIDATES = range(8)
"""Places in `State.counters`."""
PLANT, IMPORT, DAILY, STORED, KINDS = range(5)
"""The kinds of supply that arcs bring to a bus. `DAILY` is plant with an allowance for each day."""
BLOCK = 4
"""Arcs are grouped in blocks of `1 << BLOCK`."""


class Graph(NamedTuple):
    """A unit of an arc's flow takes `draw` from its tail, and gives `gain` to its head.

    Move `2 * arc` raises the flow, and `2 * arc + 1` lowers it. The moves that bring energy to node `v` are
    `move[first[v] : first[v + 1]]`, those that raise a flow first, and they take it from `origin[...]`.
    """

    first: np.ndarray
    move: np.ndarray
    origin: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    draw: np.ndarray
    gain: np.ndarray
    cost: np.ndarray
    price: np.ndarray
    """The cost of a unit of deficit. Only the first `priced` nodes, which are the buses, have a price and a load."""
    load: np.ndarray
    first_side: np.ndarray
    """Sides are limits on sums of flows. What `arc` draws counts in `side[first_side[arc] : first_side[arc + 1]]`."""
    side: np.ndarray
    side_weight: np.ndarray
    first_user: np.ndarray
    """The arcs whose flow takes up a side's room are `user[first_user[side] : first_user[side + 1]]`."""
    user: np.ndarray
    first_supply: np.ndarray
    """Arcs come in rows of `steps`. The rows that bring one kind of supply to a bus start with the arcs
    `supply[first_supply[i] : first_supply[i + 1]]`, where `i` is `bus * KINDS + kind`."""
    supply: np.ndarray
    exporter: np.ndarray
    """The bus from which each of those that is an import comes."""
    priced: int
    steps: int
    sides: int


class State(NamedTuple):
    capacity: np.ndarray
    flow: np.ndarray
    has_flow: np.ndarray
    """By `arc >> BLOCK`. Few arcs carry any, and the next sample clears only those."""
    excess: np.ndarray
    """By node: spare energy, or below 0 a deficit."""
    slack: np.ndarray
    walled: np.ndarray
    """Nodes that a solver has settled, which no path may enter."""
    doubtful: np.ndarray
    side_use: np.ndarray
    value: np.ndarray
    onward: np.ndarray
    """The move by which a node's energy goes on towards a deficit. These moves form a tree."""
    depth: np.ndarray
    after: np.ndarray
    """The tree's nodes in depth-first order, as a ring through the last place."""
    before: np.ndarray
    seen: np.ndarray
    spent: np.ndarray
    flags: np.ndarray
    queue: np.ndarray
    short: np.ndarray
    cut_off: np.ndarray
    candidates: np.ndarray
    counters: np.ndarray
    ring: int
    """The number of nodes, and so the spare last place of the tree and the queue."""

    @classmethod
    def of(cls, capacity: np.ndarray, nodes: int, sides: int) -> "State":
        lists = "onward", "depth", "after", "before", "seen", "spent", "queue", "short", "cut_off", "candidates"
        kinds = dict.fromkeys(lists, np.int64) | {"value": float, "flags": np.uint8}
        arrays = {name: np.zeros(nodes + 1, kind) for name, kind in kinds.items()}
        arrays |= {"excess": np.zeros(nodes), "walled": np.zeros(nodes, bool), "doubtful": np.zeros(nodes, bool)}
        arrays |= {"flow": np.zeros(len(capacity)), "has_flow": np.zeros((len(capacity) >> BLOCK) + 1, bool)}
        arrays |= {"slack": np.zeros(sides), "side_use": np.zeros(sides), "counters": np.zeros(8, np.int64)}
        return cls(**together(**arrays), capacity=capacity, ring=nodes)


def together(**arrays: np.ndarray) -> dict[str, Any]:
    """Copies of flat arrays in one block. NumPy gives a large block huge pages, and the search runs faster."""
    starts = np.cumsum([0, *(array.nbytes // 64 * 64 + 64 for array in arrays.values())])
    block, copies = np.empty(starts[-1], np.uint8), {}
    for (name, array), start in zip(arrays.items(), starts[:-1], strict=True):
        copies[name] = block[start : start + array.nbytes].view(array.dtype)
        copies[name][:] = array
    return copies


def ranges(first: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every entry from `first[i]` to `first[i + 1]` for each chosen `i`, beside the position of its `i`."""
    counts = first[chosen + 1] - first[chosen]
    owners = np.repeat(np.arange(len(chosen)), counts)
    return owners, first[chosen][owners] + np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
