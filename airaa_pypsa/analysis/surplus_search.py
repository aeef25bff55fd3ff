"""The steps of perfect plant or demand that lie either side of a region's LOLE standard (methodology 5.2.2)."""

import logging
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from airaa_pypsa.adequacy.indicators import draw_error, mean
from airaa_pypsa.analysis.out_of_market import Measures
from airaa_pypsa.analysis.search import (
    FEWEST_SHORTFALLS,
    Crossing,
    Trials,
    UndefinedError,
    are_too_few,
    bracket,
    interpolate,
)
from airaa_pypsa.errors import InputError

logger = logging.getLogger(__name__)

FARTHEST_MW = 1e7
PILOT_SHARE = 8
"""One draw in this many finds the neighbourhood, before all of them are solved."""
STEEPEST = 20
"""If LOLE grows by more than this factor in one step, a straight line across the step is a poor guide."""
SLOPE_SPAN = 0.3
"""LOLE moves in jumps, so the error takes its slope over a rise of at least this share of the standard."""


class Solution(NamedTuple):
    crossing: Crossing
    steps: pd.DataFrame
    short_samples: int
    """At the step above the standard."""


class SurplusSearch:
    """One region against one standard, with or without out-of-market measures."""

    def __init__(self, trials: Trials, standard: float, step: float, measures: Measures | None = None) -> None:
        self.trials, self.standard, self.step, self.measures = trials, standard, step, measures
        self.is_random = bool(trials.engine.sampler.fleets or (measures and measures.sampler.fleets))

    def totals(self, mw: float, wanted: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Loss-of-load hours and unserved MWh by scenario and draw. Only those that `wanted` marks are complete."""
        found = self.trials.findings(mw, wanted)
        return self.trials.totals(self.measures.left(found) if self.measures else found)

    def error(self, values: np.ndarray, weights: np.ndarray) -> float:
        return draw_error(values, weights, self.is_random)

    def solve(self, weights: np.ndarray) -> Solution:
        """Where the LOLE of the scenarios, so weighted, meets the standard."""
        draws = self.trials.shape[1]
        guess = self._first_guess(weights)
        if draws >= PILOT_SHARE and abs(guess) > 1:
            pilot, _ = self._bracket(weights, math.ceil(draws / PILOT_SHARE), guess)
            guess = guess if pilot is None else pilot
        below, seen = self._bracket(weights, draws, guess)
        if below is None:
            raise self._unreachable(max(seen, key=abs), seen, weights)
        low, high = seen[below][0], seen[below + 1][0]
        crossing = interpolate((below * self.step, (below + 1) * self.step), (low, high), weights, self.standard)
        rise, has_error = mean(high - low, weights), crossing.se > 0 or crossing.weather_se > 0
        if has_error and rise < SLOPE_SPAN * self.standard:
            factor = rise / self._rise_per_step(weights, below, seen)
            crossing = Crossing(crossing.mw, crossing.se * factor, crossing.weather_se * factor)
        rows = [
            {"mw": k * self.step, "lole": mean(lolh, weights), "lole_se": self.error(lolh, weights)}
            | {"eens": mean(ens, weights), "eens_se": self.error(ens, weights), "brackets": k in (below, below + 1)}
            for k, (lolh, ens) in sorted(seen.items())
        ]
        crossing = crossing if self.is_random else crossing._replace(se=0.0)
        return Solution(crossing, pd.DataFrame(rows), int(np.count_nonzero(high[weights > 0])))

    def check(self, solutions: list[Solution], scenarios: int) -> None:
        """Refuse an answer that rests on a handful of shortfalls, and warn of one that rests on too long a step."""
        region, samples = self.trials.region, scenarios * self.trials.shape[1]
        short = sum(solution.short_samples for solution in solutions)
        snapshots = self.standard * samples / self.trials.case.timeline.hours.min()
        if self.is_random and snapshots < FEWEST_SHORTFALLS:
            raise UndefinedError(
                f"{region}: too few shortfalls to measure. A standard of {self.standard:g} h allows {snapshots:.2g} "
                f"short snapshots in all {samples} samples, and the search needs {FEWEST_SHORTFALLS}. Raise draws."
            )
        if self.is_random and are_too_few(short, samples):
            raise UndefinedError(
                f"{region}: too few shortfalls to measure. Only {short} of {samples} samples fall short at the step "
                f"above the standard of {self.standard:g} h. Raise draws."
            )
        for solution in solutions:
            low, high = solution.steps.loc[solution.steps["brackets"], "lole"]
            if high > STEEPEST * low:
                message = "%s: LOLE goes from %.3g to %.3g h in one step of %g MW. A shorter step gives a finer answer."
                logger.warning(message, region, low, high, self.step)

    def _rise_per_step(self, weights: np.ndarray, below: int, seen: dict[int, tuple[np.ndarray, np.ndarray]]) -> float:
        """The slope of LOLE about the answer, over enough steps to hold many jumps. Those steps join `seen`."""
        reach, wanted = 1, np.outer(weights > 0, np.ones(self.trials.shape[1], bool))
        while True:
            ends = below - reach, below + 1 + reach
            seen |= {k: self.totals(k * self.step, wanted) for k in ends[::-1]}
            rise = mean(seen[ends[1]][0] - seen[ends[0]][0], weights)
            if rise >= SLOPE_SPAN * self.standard or reach * self.step > FARTHEST_MW:
                return rise / (2 * reach + 1)
            reach *= 4

    def _first_guess(self, weights: np.ndarray) -> float:
        """In steps. LOLE grows e-fold over about the mean depth of a shortfall, or half that where storage helps."""
        lole, eens = (mean(values, weights) for values in self.totals(0.0))
        if lole == 0:
            return 2.0
        return 0.6 * eens / lole * min(math.log(self.standard / lole), 3) / self.step

    def _bracket(
        self, weights: np.ndarray, draws: int, guess: float
    ) -> tuple[int | None, dict[int, tuple[np.ndarray, np.ndarray]]]:
        """The last step that meets the standard in the first so many draws, and the totals at every step tried."""
        wanted, seen = np.outer(weights > 0, np.arange(self.trials.shape[1]) < draws), {}

        def lole(k: int) -> float:
            seen[k] = self.totals(k * self.step, wanted)
            return mean(seen[k][0][:, :draws], weights)

        farthest = math.ceil(FARTHEST_MW / self.step)
        return bracket(lole, self.standard, guess, -farthest, farthest), seen

    def _unreachable(self, k: int, seen: dict[int, tuple[np.ndarray, np.ndarray]], weights: np.ndarray) -> InputError:
        added, cause = (
            ("demand", "Look for plant of boundless size.")
            if k > 0
            else ("plant", "Look for a shortfall that plant there cannot serve, such as a fixed flow at another bus.")
        )
        return UndefinedError(
            f"{self.trials.region}: no capacity reaches the standard of {self.standard:g} h. LOLE is still "
            f"{mean(seen[k][0], weights):.3g} h with {abs(k) * self.step:,.0f} MW of perfect {added}. {cause}"
        )
