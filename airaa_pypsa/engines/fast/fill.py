"""A breadth-first search from a deficit, back through links, stores and earlier hours, to spare energy."""

from airaa_pypsa.compiled import inner
from airaa_pypsa.engines.fast.graph import NOTHING, PUSHES, ROOT, STAMP, Graph, State
from airaa_pypsa.engines.fast.moves import (
    MOST_PUSHES,
    WORTHLESS,
    entry_at,
    gives,
    is_blocked,
    most_within_sides,
    push,
    room,
    takes,
)

PATIENCE = 300
"""Pushes for one deficit. Two paths can pass a side's last room to and fro for ever."""


@inner
def fill(graph: Graph, state: State, root: int, drained: int) -> bool:
    """Returns whether the deficit is gone. Nodes that lead to no spare energy are marked `drained` for good."""
    seen, queue, value = state.seen, state.queue, state.value
    if state.excess[root] >= -NOTHING or seen[root] == drained:
        return state.excess[root] >= -NOTHING
    state.counters[STAMP] += 1
    stamp, found_by = state.counters[STAMP], state.depth
    seen[root], state.onward[root], value[root], queue[0] = stamp, ROOT, 1.0, root
    done, found, last = 0, 1, min(state.counters[PUSHES] + PATIENCE, MOST_PUSHES)
    while done < found and state.counters[PUSHES] < last:
        node = queue[done]
        done += 1
        for entry in range(graph.first[node], graph.first[node + 1]):
            origin, move = entry_at(graph, entry)
            if (seen[origin] == stamp) | (seen[origin] == drained) | (room(state, move) <= NOTHING):
                continue
            if state.walled[origin] or is_blocked(graph, state, move):
                continue
            value[origin] = value[node] * gives(graph, move) / takes(graph, move)
            if value[origin] < WORTHLESS:
                continue
            state.onward[origin] = move
            if state.excess[origin] > NOTHING:
                allowed = most_within_sides(graph, state, origin)
                is_side_full = allowed < state.excess[origin]
                neck = push(graph, state, origin, min(allowed, state.excess[origin]), False)
                if state.excess[root] >= -NOTHING:
                    return True
                if neck != origin or is_side_full:
                    # What was found before the bottleneck still holds, so the search goes back only to there.
                    done = found_by[neck] if neck != origin and neck >= 0 else 0
                    while found > 1 and found_by[queue[found - 1]] >= done:
                        found -= 1
                        seen[queue[found]] = 0
                    break
                if state.excess[origin] > NOTHING:
                    continue
            seen[origin], found_by[origin], queue[found] = stamp, done - 1, origin
            found += 1
    for place in range(found):
        seen[queue[place]] = drained
    return False
