"""Moves of energy along the graph's arcs: the only code of the search that changes a flow."""

from typing import Any

import numpy as np

from airaa_pypsa.compiled import inlined, inner
from airaa_pypsa.engines.fast.graph import BLOCK, NOTHING, PUSHES, ROOT, Graph, State

WORTHLESS = 1e-8
"""A path that delivers less than this share of what it takes is not followed."""
MOST_PUSHES = 100_000
FUTILE = -1


@inner
def push(graph: Graph, state: State, start: int, most: float, is_cycle: bool) -> int:
    """Send all that can go from `start` along the onward moves, to the deficit or back to `start`. Sides may not hold.

    Returns the node whose move was the bottleneck (`start` if none was), or `FUTILE` if a cycle would lose energy or
    the search has gone on too long.
    """
    amount, neck, node, arriving = most, start, start, 1.0
    while state.onward[node] != ROOT:
        move = state.onward[node]
        change = arriving / takes(graph, move)
        if room(state, move) < amount * change:
            amount, neck = room(state, move) / change, node
        node, arriving = end_of(graph, move), change * gives(graph, move)
        if node == start:
            break
    end, node = node, start
    if not is_cycle:
        amount = min(amount, -state.excess[end] / arriving)
    if state.counters[PUSHES] >= MOST_PUSHES or (is_cycle and amount * (1 - arriving) > NOTHING / 100):
        return FUTILE
    state.counters[PUSHES] += 1
    state.excess[start] -= amount
    while True:
        move = state.onward[node]
        change = amount / takes(graph, move)
        change_flow(graph, state, move >> 1, -change if move & 1 else change)
        node, amount = end_of(graph, move), change * gives(graph, move)
        if node == end:
            state.excess[end] += amount
            return neck


@inlined
def most_within_sides(graph: Graph, state: State, start: int) -> float:
    """The energy that can go from `start` along the onward moves before a side is full."""
    node, arriving, most, has_sides = start, 1.0, np.inf, False
    while state.onward[node] != ROOT:
        move = state.onward[node]
        arc, change = move >> 1, arriving / takes(graph, move)
        for entry in range(graph.first_side[arc], graph.first_side[arc + 1]):
            state.side_use[graph.side[entry]] += (-change if move & 1 else change) * side_weight(graph, arc, entry)
            has_sides = True
        node, arriving = end_of(graph, move), change * gives(graph, move)
    node = start
    while has_sides and state.onward[node] != ROOT:
        arc = state.onward[node] >> 1
        for entry in range(graph.first_side[arc], graph.first_side[arc + 1]):
            side = graph.side[entry]
            if state.side_use[side] > 0:
                most = min(most, state.slack[side] / state.side_use[side] if state.slack[side] > NOTHING else 0.0)
            state.side_use[side] = 0.0
        node = end_of(graph, state.onward[node])
    return most


@inlined
def is_blocked(graph: Graph, state: State, move: int) -> bool:
    for entry in range(graph.first_side[move >> 1], graph.first_side[(move >> 1) + 1]):
        if state.slack[graph.side[entry]] <= NOTHING and (graph.side_weight[entry] < 0) == bool(move & 1):
            return True
    return False


@inlined
def side_weight(graph: Graph, arc: int, entry: int) -> float:
    return graph.side_weight[entry] * graph.draw[arc]


@inlined
def entry_at(graph: Graph, entry: int) -> tuple[Any, Any]:
    # Each type of integer would have every function compiled again.
    return np.int64(graph.origin[entry]), np.int64(graph.move[entry])


@inlined
def room(state: State, move: int) -> float:
    return state.flow[move >> 1] if move & 1 else state.capacity[move >> 1] - state.flow[move >> 1]


@inlined
def takes(graph: Graph, move: int) -> float:
    return graph.gain[move >> 1] if move & 1 else graph.draw[move >> 1]


@inlined
def gives(graph: Graph, move: int) -> float:
    return graph.draw[move >> 1] if move & 1 else graph.gain[move >> 1]


@inlined
def end_of(graph: Graph, move: int) -> Any:
    return np.int64(graph.tail[move >> 1] if move & 1 else graph.head[move >> 1])


@inlined
def headroom(graph: Graph, state: State, arc: int) -> float:
    """By how much one arc's flow can rise, within its capacity and its sides."""
    most = state.capacity[arc] - state.flow[arc]
    for entry in range(graph.first_side[arc], graph.first_side[arc + 1]):
        if graph.side_weight[entry] > 0:
            most = min(most, state.slack[graph.side[entry]] / side_weight(graph, arc, entry))
    return most


@inlined
def bring(graph: Graph, state: State, arc: int, head: int, goal: float) -> bool:
    """Send spare energy over one arc, until its head has `goal` to spare. Returns whether it has."""
    tail = graph.tail[arc]
    if state.excess[tail] > NOTHING and graph.gain[arc] > WORTHLESS:
        wanted = (goal - state.excess[head]) / graph.gain[arc]
        change = min(headroom(graph, state, arc), state.excess[tail] / graph.draw[arc], wanted)
        if change > NOTHING:
            raise_flow(graph, state, arc, change)
    return state.excess[head] >= goal - NOTHING


@inlined
def raise_flow(graph: Graph, state: State, arc: int, change: float) -> None:
    state.excess[graph.tail[arc]] -= change * graph.draw[arc]
    state.excess[graph.head[arc]] += change * graph.gain[arc]
    change_flow(graph, state, arc, change)


@inlined
def change_flow(graph: Graph, state: State, arc: int, change: float) -> None:
    state.flow[arc] += change
    state.has_flow[arc >> BLOCK] = 1
    for entry in range(graph.first_side[arc], graph.first_side[arc + 1]):
        state.slack[graph.side[entry]] -= change * side_weight(graph, arc, entry)
