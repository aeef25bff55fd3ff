"""From what outages leave to where a sample starts: reserves, limits, and the margin at each bus.

This is the arithmetic of `network/constraints.py`, on pools in place of single generators.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from airaa_pypsa.compiled import compiled, inner
from airaa_pypsa.engines.base import TOLERANCE_MW
from airaa_pypsa.engines.fast.graph import BLOCK, State
from airaa_pypsa.engines.fast.layout import DISCHARGE, HEADROOM, HELD, LOAD, MUST_RUN, ROOM, Layout
from airaa_pypsa.engines.fast.pools import Limit
from airaa_pypsa.network.attributes import STORAGE_UNIT
from airaa_pypsa.network.rules import Holding

RELEASED, WITHHELD, PLACED = range(3)
Sum = tuple[int, float, dict[int, float]]
"""Where it goes, a constant, and the weight of each row."""


class Sums(NamedTuple):
    """Sum `i` is its constant, and the weighted rows from `first[i]` to `first[i + 1]`."""

    target: np.ndarray
    constant: np.ndarray
    first: np.ndarray
    row: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, sums: Iterable[Sum]) -> "Sums":
        sums = list(sums)
        return cls(
            target=np.array([target for target, _, _ in sums], np.int64),
            constant=np.array([constant for _, constant, _ in sums], float),
            first=np.cumsum([0, *(len(terms) for _, _, terms in sums)], dtype=np.int64),
            row=np.array([row for _, _, terms in sums for row in terms], np.int64),
            weight=np.array([weight for _, _, terms in sums for weight in terms.values()], float),
        )


class Rules(NamedTuple):
    """What is the same for every sample of a case."""

    rooms: Sums
    """What each reserve's providers have, less what the reserves inside it hold. The next row is what it holds."""
    reserve_mw: np.ndarray
    reserve_kind: np.ndarray
    reserve_place: np.ndarray
    """In order of name."""
    capped: Sums
    """The pools under each cap. The first stands for them all: an outer cap has them all too."""
    caps: Sums
    sides: Sums
    """The room in each limit that the dispatch must watch, from its first side on."""
    margins: Sums
    """Each bus's supply less its load, from its first node on."""
    hours: np.ndarray
    tolerance: float

    @classmethod
    def of(cls, layout: Layout) -> "Rules":
        row, pools, names = layout.row, layout.pools, sorted(holding.name for holding in layout.pools.holdings)
        capped = [[row[HEADROOM, pool] for pool in limit.pools] for limit in pools.caps]
        return cls(
            rooms=Sums.of(_room(layout, place) for place in range(len(names))),
            reserve_mw=np.array([holding.reserve.mw for holding in pools.holdings], float),
            reserve_kind=np.array([_kind(holding) for holding in pools.holdings], np.int64),
            reserve_place=np.array([names.index(holding.name) for holding in pools.holdings], np.int64),
            capped=Sums.of((first, 0.0, dict.fromkeys(others, 1.0)) for first, *others in capped),
            caps=Sums.of(_allowed(layout, limit, 0, next(iter(limit.pools.values()))) for limit in pools.caps),
            sides=Sums.of(_allowed(layout, limit, layout.sides[limit].start, 1.0) for limit in pools.sides),
            margins=Sums.of(_margin(layout, bus) for bus in range(len(layout.at_bus))),
            hours=layout.case.timeline.hours,
            tolerance=TOLERANCE_MW,
        )

    @property
    def changed_rows(self) -> set[int]:
        """The capacities that these rules lower."""
        return {*self.rooms.row[self.rooms.weight > 0], *self.capped.target, *self.capped.row}


def _kind(holding: Holding) -> int:
    if holding.reserve.released or holding.reserve.mw == 0:
        return RELEASED
    return WITHHELD if holding.is_withheld else PLACED


def _room(layout: Layout, place: int) -> Sum:
    row, holding = layout.row, layout.pools.holdings[place]
    terms = {row[HEADROOM, pool]: 1.0 for pool in layout.pools.providing(holding)}
    for reservoir in layout.reservoirs:
        if reservoir.component == STORAGE_UNIT and reservoir.name in holding.storage_units:
            terms[row[DISCHARGE, reservoir]] = 1.0
    for earlier in layout.pools.holdings[:place]:
        if _kind(earlier) == PLACED and earlier.generators <= holding.generators:
            terms[row[HELD, earlier.name]] = -1.0
    return row[ROOM, holding.name], 0.0, terms


def _allowed(layout: Layout, limit: Limit, target: int, unit: float) -> Sum:
    """How much a limit allows above must-run output."""
    if limit.reserve is not None:
        return target, -layout.case.settings.reserves[limit.reserve].mw, {layout.row[ROOM, limit.reserve]: 1.0}
    terms = {layout.row[MUST_RUN, pool]: -weight / unit for pool, weight in limit.pools.items() if pool.must_run}
    return target, limit.mw / unit, terms


def _margin(layout: Layout, bus: int) -> Sum:
    terms = {layout.row[LOAD, bus]: -1.0}
    for pool in layout.pools.pools:
        if pool.bus == bus and pool.must_run:
            terms[layout.row[MUST_RUN, pool]] = 1.0
        if pool.bus == bus and not layout.pools.has_arcs(pool):
            terms[layout.row[HEADROOM, pool]] = 1.0
    return layout.at_bus[bus][0], 0.0, terms


@compiled
def set_rows(sums: Sums, source: np.ndarray, rows: np.ndarray) -> None:
    """Make each target among `rows` its sum of the rows of `source`."""
    for i in range(len(sums.target)):
        _add_up(sums, i, source, rows[sums.target[i]])


@compiled
def start_sample(rules: Rules, rows: np.ndarray, state: State, short: np.ndarray) -> None:
    """No flow anywhere, and so all spare energy and every deficit where it arises. `rows` ends in a spare one."""
    steps = rows.shape[1]
    for reserve in range(len(short)):
        short[rules.reserve_place[reserve]] = _hold_reserve(rules, reserve, rows)
    for cap in range(len(rules.caps.target)):
        _apply_cap(rules, cap, rows)
    for limit, first in enumerate(rules.sides.target):
        slack = state.slack[first : first + steps]
        _add_up(rules.sides, limit, rows, slack)
        for step in range(steps):
            slack[step] = max(slack[step], 0.0)
    for block in range(len(state.has_flow)):
        if state.has_flow[block]:
            state.has_flow[block], flows = False, state.flow[block << BLOCK : (block + 1) << BLOCK]
            for arc in range(len(flows)):
                flows[arc] = 0.0
    for bus, first in enumerate(rules.margins.target):
        _add_up(rules.margins, bus, rows, state.excess[first : first + steps])


@inner
def _hold_reserve(rules: Rules, reserve: int, rows: np.ndarray) -> float:
    """Returns the hours in which it cannot be held in full."""
    rooms, mw = rules.rooms, rules.reserve_mw[reserve]
    room, held = rows[rooms.target[reserve]], rows[rooms.target[reserve] + 1]
    _add_up(rooms, reserve, rows, room)
    if rules.reserve_kind[reserve] == PLACED:
        for step in range(len(room)):
            held[step] = min(max(room[step], 0.0), mw)
    for term in range(rooms.first[reserve], rooms.first[reserve + 1] if rules.reserve_kind[reserve] == WITHHELD else 0):
        provider = rows[rooms.row[term]]
        for step in range(len(room)):
            provider[step] *= 1 - mw / max(room[step], mw)
    # Counting runs in vector form, and adding up hours does not.
    count, hours = 0, 0.0
    for step in range(len(room)):
        count += room[step] < mw - rules.tolerance
    for step in range(len(room) if count else 0):
        hours += rules.hours[step] if room[step] < mw - rules.tolerance else 0.0
    return hours


@inner
def _apply_cap(rules: Rules, cap: int, rows: np.ndarray) -> None:
    first, most = rows[rules.capped.target[cap]], rows[-1]
    for term in range(rules.capped.first[cap], rules.capped.first[cap + 1]):
        other = rows[rules.capped.row[term]]
        for step in range(len(first)):
            first[step] += other[step]
            other[step] = 0.0
    _add_up(rules.caps, cap, rows, most)
    for step in range(len(first)):
        first[step] = min(first[step], max(most[step], 0.0))


@inner
def _add_up(sums: Sums, i: int, rows: np.ndarray, total: np.ndarray) -> None:
    first, constant = sums.first[i], sums.constant[i]
    for step in range(len(total) if first == sums.first[i + 1] else 0):
        total[step] = constant
    for term in range(first, sums.first[i + 1]):
        row, weight = rows[sums.row[term]], sums.weight[term]
        for step in range(len(total)):
            total[step] = (constant if term == first else total[step]) + weight * row[step]
