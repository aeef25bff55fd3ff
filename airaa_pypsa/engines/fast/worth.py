"""What energy is worth once a sample is dispatched: the share of it that could still reach a shortfall."""

import numpy as np

from airaa_pypsa.compiled import compiled
from airaa_pypsa.engines.fast.graph import Graph, State
from airaa_pypsa.engines.fast.moves import entry_at, gives, is_blocked, room, takes

NEGLIGIBLE = 1e-6
"""MW or MWh."""
LEAST_SHARE, GAIN = 0.01, 1 + 1e-9


@compiled
def spread_value(
    graph: Graph, state: State, count: int, least: float, value: np.ndarray, is_queued: np.ndarray
) -> None:
    """Give each node the largest share of its energy that could reach a shortfall of over `least` MW."""
    queue, done, found = state.queue, 0, 0
    for node in state.short[:count]:
        if state.excess[node] < -least and not state.doubtful[node]:
            value[node], is_queued[node], queue[found] = 1.0, True, node
            found += 1
    while done != found:
        node = queue[done]
        done = (done + 1) % len(queue)
        is_queued[node] = False
        for entry in range(graph.first[node], graph.first[node + 1]):
            origin, move = entry_at(graph, entry)
            if room(state, move) <= NEGLIGIBLE or state.excess[origin] > NEGLIGIBLE or is_blocked(graph, state, move):
                continue
            worth = min(value[node] * gives(graph, move) / takes(graph, move), 1.0)
            if worth > max(value[origin] * GAIN, LEAST_SHARE):
                value[origin] = worth
                if not is_queued[origin]:
                    is_queued[origin], queue[found] = True, origin
                    found = (found + 1) % len(queue)
