"""What a run found, before any indicator is made of it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from airaa_pypsa.engines.base import Outcome


class Findings(NamedTuple):
    """Solved samples, and a row for each bus and snapshot that is short in one. Positions are those of the case."""

    samples: np.ndarray
    """A row for each sample: the position of its weather scenario, and its draw."""
    reserve_short: np.ndarray
    """Hours, by sample and reserve."""
    scenario: np.ndarray
    draw: np.ndarray
    step: np.ndarray
    bus: np.ndarray
    mw: np.ndarray

    @classmethod
    def of(cls, scenario: int, draws: Sequence[int], outcomes: Sequence[Outcome]) -> "Findings":
        counts = [len(outcome.mw) for outcome in outcomes]
        return cls(
            samples=np.column_stack([np.full(len(draws), scenario), draws]),
            reserve_short=np.array([outcome.reserve_short for outcome in outcomes], float),
            scenario=np.full(sum(counts), scenario, np.int32),
            draw=np.repeat(np.asarray(draws, np.int32), counts),
            step=np.concatenate([outcome.step for outcome in outcomes]).astype(np.int32),
            bus=np.concatenate([outcome.bus for outcome in outcomes]).astype(np.int32),
            mw=np.concatenate([outcome.mw for outcome in outcomes]),
        )

    @classmethod
    def joined(cls, parts: Iterable["Findings"]) -> "Findings":
        """In order of scenario, draw, snapshot and bus, whatever the order in which the parts were finished."""
        samples, reserve_short, *rows = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        by_sample, by_row = np.lexsort(samples.T[::-1]), np.lexsort(rows[1::-1])
        return cls(samples[by_sample], reserve_short[by_sample], *(column[by_row] for column in rows))

    def only(self, rows: np.ndarray | slice) -> "Findings":
        """The same samples, with only these rows of shortfall."""
        return Findings(self.samples, self.reserve_short, *(column[rows] for column in self[2:]))
