"""Least-cost shortfall on a graph of energy flows with losses.

Each deficit in turn is served from nearby, and failing that by a search backwards from it. Where any is left, the flow
is then improved until it is proved optimal.
"""

from airaa_pypsa.compiled import bare, compiled, inlined, merged
from airaa_pypsa.engines.fast.fill import fill
from airaa_pypsa.engines.fast.graph import DOUBTS, NOTHING, PUSHES, SHORTS, STAMP, Graph, State
from airaa_pypsa.engines.fast.improve import SHORT, enlist, improve
from airaa_pypsa.engines.fast.moves import MOST_PUSHES, end_of, raise_flow, side_weight
from airaa_pypsa.engines.fast.nearby import serve_nearby

MOST_PASSES = 20
OVERDRAFT = 1e-6
"""MW or MWh, by which rounding may break a side."""


@compiled
def dispatch(graph: Graph, state: State, has_walls: bool) -> tuple[int, int]:
    """Serve every deficit outside the walls. Returns the counts of the nodes in `state.short`, and of the doubts."""
    return _dispatch(bare(graph), bare(state), has_walls)


@merged
def _dispatch(graph: Graph, state: State, has_walls: bool) -> tuple[int, int]:
    counters = state.counters
    counters[STAMP] += 1
    counters[DOUBTS] = counters[SHORTS] = 0
    drained, buses = counters[STAMP], graph.priced // graph.steps
    # Only the walled nodes can leave a deficit in a store or an allowance.
    for node in range(graph.priced, state.ring if has_walls else 0):
        if state.excess[node] < -NOTHING and not state.walled[node] and not _serve(graph, state, node, drained):
            enlist(state, node, SHORT, state.short, SHORTS)
    for step in range(graph.steps):
        for bus in range(buses):
            node = bus * graph.steps + step
            if state.excess[node] < -NOTHING:
                is_settled = state.walled[node] != 0 if has_walls else serve_nearby(graph, state, bus, step, drained)
                if not is_settled and not _serve(graph, state, node, drained):
                    enlist(state, node, SHORT, state.short, SHORTS)
    # A flow that is optimal without the sides, and keeps within them, is optimal with them.
    counters[PUSHES], pushes, passes = 0, -1, 0
    while counters[SHORTS] and counters[PUSHES] != pushes:
        passes += 1
        pushes = counters[PUSHES] = counters[PUSHES] if passes <= MOST_PASSES else MOST_PUSHES
        improve(graph, state)
        _relieve_sides(graph, state)
    _doubt_sides(graph, state)
    for place in range(counters[SHORTS]):
        node = state.short[place]
        state.flags[node] = 0
    return counters[SHORTS], counters[DOUBTS]


@merged
def _relieve_sides(graph: Graph, state: State) -> None:
    """Where a side is overdrawn, put spare energy from elsewhere in the place of its flows."""
    state.counters[STAMP] += 1
    drained = state.counters[STAMP]
    for side in range(graph.sides):
        if state.slack[side] >= -OVERDRAFT:
            continue
        for place in range(graph.first_user[side], graph.first_user[side + 1]):
            arc = graph.user[place]
            head = end_of(graph, 2 * arc)
            for entry in range(graph.first_side[arc], graph.first_side[arc + 1]):
                if graph.side[entry] != side or graph.side_weight[entry] <= 0:
                    continue
                wanted = min(state.flow[arc], -state.slack[side] / side_weight(graph, arc, entry)) * graph.gain[arc]
                if wanted > NOTHING and state.excess[head] >= -NOTHING and not state.walled[head]:
                    state.excess[head] -= wanted
                    fill(graph, state, head, drained)
                    state.excess[head] += wanted
                    if state.excess[head] > NOTHING and state.counters[PUSHES] < MOST_PUSHES:
                        raise_flow(graph, state, arc, -min(wanted, state.excess[head]) / graph.gain[arc])
                        state.counters[PUSHES] += 1


@merged
def _doubt_sides(graph: Graph, state: State) -> None:
    for side in range(graph.sides):
        if state.slack[side] < -OVERDRAFT:
            head = graph.head[graph.user[graph.first_user[side]]]
            if not state.walled[head]:
                state.doubtful[head] = 1
                state.counters[DOUBTS] += 1


@inlined
def _serve(graph: Graph, state: State, node: int, drained: int) -> bool:
    state.counters[PUSHES] = 0
    return fill(graph, state, node, drained)
