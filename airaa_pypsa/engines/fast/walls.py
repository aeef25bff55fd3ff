"""Which nodes go to the solver. Any choice gives the same answer, and a small one that needs no widening is quickest.

Nodes are walled in by cells. A cell is one day of one zone, so that it holds the whole of each side that it touches.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from airaa_pypsa.engines.fast.graph import NOTHING, SHORTS, Graph, State, ranges
from airaa_pypsa.engines.fast.layout import NO_DAY, Layout
from airaa_pypsa.engines.fast.worth import spread_value

CLOSE_ROUNDS = 3
"""After these, whole days are walled in, with a margin that doubles, so that the rounds are few."""


def widen(layout: Layout, graph: Graph, state: State, rounds: int) -> np.ndarray:
    """Wall in the doubtful nodes and those around them.

    Returns the walled nodes that must be solved anew: those of each run of walled days that has grown.
    """
    day, cell = layout.node_day, layout.node_cell
    doubtful = np.flatnonzero(state.doubtful)
    chosen = np.zeros((len(layout.day_starts) + 1, layout.zones), bool)  # The last day is `NO_DAY`.
    dated = doubtful[day[doubtful] != NO_DAY]
    if rounds < CLOSE_ROUNDS:
        # The first doubts are about sides. Later ones arise beside the walls, and need what could supply them.
        near = graph.origin[ranges(graph.first, dated if rounds else dated[:0])[1]]
        chosen.flat[:] = _sharing_scarcity(graph, state, cell, cell[np.append(doubtful, near)], chosen.size)
    else:
        margin = 2 ** (rounds - CLOSE_ROUNDS) - 1
        for each in np.unique(day[dated]):
            chosen[:-1][max(each - margin, 0) : each + margin + 1] = True
    chosen[NO_DAY] = False
    state.doubtful[doubtful], state.walled[doubtful] = False, True
    state.walled[:] |= chosen.take(cell)
    nodes = np.flatnonzero(state.walled)
    is_walled = np.zeros(len(chosen), bool)
    is_walled[day[nodes]] = True
    if is_walled[NO_DAY] or (is_walled[0] and is_walled[-2]):  # An allowance, or a cyclic store, joins the runs.
        return nodes
    run = np.cumsum(~is_walled)
    return nodes[np.isin(run, run[chosen.any(axis=1)])[day[nodes]]]


def _sharing_scarcity(graph: Graph, state: State, cell: np.ndarray, first: np.ndarray, cells: int) -> np.ndarray:
    """Which cells are joined to the `first` ones by nodes at which energy is scarce."""
    value = np.zeros(len(cell))
    spread_value(graph, state, state.counters[SHORTS], NOTHING, value, np.zeros(len(cell), bool))
    scarce = np.flatnonzero(value > 0)
    owners, entries = ranges(graph.first, scarce)
    ends = np.array([scarce[owners], graph.origin[entries]])
    ends = cell[ends[:, value[ends[1]] > 0]]
    group = connected_components(sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (cells, cells)), False)[1]
    return np.isin(group, group[first])
