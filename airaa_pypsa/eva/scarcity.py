"""Hourly scarcity prices from the adequacy engine, at a hundredth of the cost of a market dispatch.

The price of scarcity in an hour is the cap times the unserved energy, anywhere and at any time, that one more MWh in
that hour would avoid. So it also falls on hours in which storage is saved for a shortfall, or a neighbour is short.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from airaa_pypsa.compiled import compiled
from airaa_pypsa.engines.base import TOLERANCE_MW
from airaa_pypsa.engines.fast.graph import Graph, State
from airaa_pypsa.engines.fast.layout import Layout
from airaa_pypsa.engines.fast.paths import dispatch
from airaa_pypsa.engines.fast.supply import Supply, Workspace
from airaa_pypsa.network.case import Label
from airaa_pypsa.outages.sampler import Sampler

NOTHING = 1e-6
"""MW or MWh."""
LEAST_SHARE, GAIN = 0.01, 1 + 1e-9


class Scarce(NamedTuple):
    """The scarce hours of one sample."""

    draw: int
    steps: np.ndarray
    share: np.ndarray
    """The price in each, as a share of the cap."""


def scarce_hours(layout: Layout, sampler: Sampler, label: Label, draws: int, bus: str) -> Iterator[Scarce]:
    """The draws of a weather scenario in which energy at `bus` is ever scarce."""
    workspace = Workspace.of(layout, sampler)
    supply, state = Supply(layout, sampler, label, workspace), workspace.state
    graph, nodes = layout.graph(label, supply.load), layout.at_bus[sampler.case.buses.get_loc(bus)]
    for draw in range(draws):
        supply.draw(draw)
        # A flow that the search cannot prove optimal is kept: a solver would cost much, and move few prices.
        count, _ = dispatch(graph, state, False)
        state.doubtful[:] = False
        if count:
            value = np.zeros(len(state.excess))
            _spread_value(graph, state, count, value, np.zeros(len(value), np.bool_))
            if len(steps := np.flatnonzero(value[nodes])):
                yield Scarce(draw, steps, value[nodes[steps]])


@compiled
def _spread_value(graph: Graph, state: State, count: int, value: np.ndarray, is_queued: np.ndarray) -> None:
    """Give each node the largest share of its energy that could reach a shortfall."""
    queue, done, found = state.queue, 0, 0
    for node in state.short[:count]:
        if state.excess[node] < -TOLERANCE_MW:
            value[node], is_queued[node], queue[found] = 1.0, True, node
            found += 1
    while done != found:
        node = queue[done]
        done = (done + 1) % len(queue)
        is_queued[node] = False
        for entry in range(graph.first[node], graph.first[node + 1]):
            origin, arc, undoes = graph.origin[entry], graph.move[entry] >> 1, graph.move[entry] & 1 == 1
            room = state.flow[arc] if undoes else state.capacity[arc] - state.flow[arc]
            if room <= NOTHING or state.excess[origin] > NOTHING or _meets_a_limit(graph, state, arc, undoes):
                continue
            kept = graph.draw[arc] / graph.gain[arc] if undoes else graph.gain[arc] / graph.draw[arc]
            worth = min(value[node] * kept, 1.0)
            if worth > max(value[origin] * GAIN, LEAST_SHARE):
                value[origin] = worth
                if not is_queued[origin]:
                    is_queued[origin], queue[found] = True, origin
                    found = (found + 1) % len(queue)


@compiled
def _meets_a_limit(graph: Graph, state: State, arc: int, undoes: bool) -> bool:
    for entry in range(graph.first_side[arc], graph.first_side[arc + 1]):
        if state.slack[graph.side[entry]] <= NOTHING and (graph.side_weight[entry] < 0) == undoes:
            return True
    return False
