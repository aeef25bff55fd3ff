"""Minimum equivalent firm capacity: the split of perfect plant among buses that needs the least of it.

After Greenwood et al., "Capacity value of interconnectors for resource adequacy assessment in multi-region systems",
PMAPS 2022.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from airaa_pypsa.adequacy.indicators import draw_error
from airaa_pypsa.analysis.capacity_search import TOLERANCE, Curve, Match, Risk
from airaa_pypsa.analysis.search import UndefinedError, meets

PERTURBATION = 0.1
"""The share of the plant that the check moves from one bus to another."""
MOST_MOVES = 30

Ratio = tuple[float, ...]


def firm_capacity_ratio(
    shortfalls: Sequence[tuple[np.ndarray, np.ndarray]], *, mw: float | None = None, eens: float | None = None
) -> np.ndarray:
    """The paper's linear programme (14 to 18): the split of `mw` that leaves least unserved, with no redispatch.

    `shortfalls` are each bus's depths in MW, with the expected hours of each. Given `eens` in place of `mw`, the plant
    is just enough to leave that much. A MW at a bus saves the hours in which that bus is still short, so the optimum
    fills the slices of depth with the most hours first.
    """
    slices = []
    for bus, (depths, hours) in enumerate(shortfalls):
        order = depths.argsort()
        still_short = hours[order][::-1].cumsum()[::-1]
        slices.append(np.stack([np.full(len(depths), bus), np.diff(depths[order], prepend=0), still_short]))
    joined = np.concatenate(slices, axis=1)
    joined = joined[:, joined[2] > 0]
    buses, widths, saving = joined[:, np.argsort(-joined[2], kind="stable")]
    if mw is None:
        saved = np.append(0, (widths * saving).cumsum())
        mw = float(np.interp(saved[-1] - (eens or 0), saved, np.append(0, widths.cumsum())))
    taken = (max(mw, 1e-9) - (widths.cumsum() - widths)).clip(0, widths)
    return np.bincount(buses.astype(int), taken, len(shortfalls)) / taken.sum()


class Minimum(NamedTuple):
    match: Match
    shares: dict[str, float]
    heuristic: dict[str, float]
    """The MW by bus that the paper's method gives, before any move."""
    curves: list[tuple[dict[str, float], Curve]]
    checks: pd.DataFrame


def minimum_firm_capacity(base: Risk, changed: Risk) -> Minimum:
    """The linear programme's ratio, a line search along it, and moves to any nearby ratio that proves better."""
    case, gauge = base.case, base.gauge
    if not meets(changed.mean, base.mean):
        raise UndefinedError(
            f"changed: it raises the EENS of {gauge.region}, from {base.mean:.4g} to {changed.mean:.4g} MWh, so no "
            "plant is equivalent to it. Swap the two networks."
        )
    buses = sorted(bus for bus in case.regions[gauge.region] if bus in case.regions)
    found = base.findings
    hours = base.weights[found.scenario] * case.timeline.hours[found.step] / gauge.draws
    shortfalls = [(found.mw[found.bus == i], hours[found.bus == i]) for i in case.buses.get_indexer(buses)]
    curves: dict[Ratio, Curve] = {}

    def curve(ratio: Ratio) -> Curve:
        if ratio not in curves:
            curves[ratio] = base.with_load({bus: share for bus, share in zip(buses, ratio, strict=True) if share})
        return curves[ratio]

    def search(ratio: Ratio, near: float) -> Match:
        curve(ratio).at(-near)
        return curve(ratio).match(changed).times(-1)

    # The programme needs the size of the plant, which only a line search gives. So each is run twice.
    first = _tidy(firm_capacity_ratio(shortfalls, eens=changed.mean))
    match = search(first, 0.0)
    ratio = _tidy(firm_capacity_ratio(shortfalls, mw=match.mw))
    if curve(ratio).at(-match.mw) < curve(first).at(-match.mw):
        match = search(ratio, match.mw)
    else:
        ratio = first
    heuristic = {bus: share * match.mw for bus, share in zip(buses, ratio, strict=True)}

    for _ in range(MOST_MOVES if match.mw else 0):
        best = min(_neighbours(ratio), key=lambda other: curve(other).at(-match.mw), default=ratio)
        saving = curve(ratio).at(-match.mw) - curve(best).at(-match.mw)
        if saving <= 2 * TOLERANCE * match.mw * curve(ratio).slope(-match.mw, changed.mean):
            break
        ratio, match = best, search(best, match.mw)

    rows = []
    for other in [ratio, *_neighbours(ratio)]:
        eens, excess = curve(other).at(-match.mw), curve(other).at(-match.mw) - curve(ratio).at(-match.mw)
        by_sample = curve(other).values[-match.mw] - curve(ratio).values[-match.mw]
        rows.append([*other, eens, excess, draw_error(by_sample, base.weights, bool(base.engine.sampler.fleets))])
    checks = pd.DataFrame(rows, columns=[*buses, "eens", "excess", "excess_se"])
    searched = [(dict(zip(buses, each, strict=True)), curves[each]) for each in curves]
    return Minimum(match, dict(zip(buses, ratio, strict=True)), heuristic, searched, checks)


def _neighbours(ratio: Ratio) -> Iterator[Ratio]:
    for giver, taker in permutations(range(len(ratio)), 2):
        if moved := min(ratio[giver], PERTURBATION):
            other = np.array(ratio)
            other[[giver, taker]] += -moved, moved
            yield _tidy(other)


def _tidy(ratio: np.ndarray) -> Ratio:
    """Rounded, so that a ratio which is reached twice is measured once."""
    return tuple(ratio.round(9).tolist())
