"""The fast engine's loop over the draws of a scenario."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from airaa_pypsa.engines.base import TOLERANCE_MW, Outcome
from airaa_pypsa.engines.fast.graph import Graph
from airaa_pypsa.engines.fast.layout import Layout
from airaa_pypsa.engines.fast.paths import dispatch
from airaa_pypsa.engines.fast.supply import Supply, Workspace
from airaa_pypsa.engines.fast.windows import settle_doubts
from airaa_pypsa.network.case import Label
from airaa_pypsa.outages.sampler import Sampler


class FastEngine:
    name, is_threaded, keeps_links = "fast", True, False

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self.layout = sampler, Layout(sampler.case)
        self._idle: list[Workspace] = []

    def __reduce__(self) -> tuple[Any, ...]:
        # The graph is several times the size of its case, and quicker to build than to send.
        return FastEngine, (self.sampler,)

    def with_extra_load(self, mw: dict[str, float]) -> Self:
        engine = object.__new__(type(self))
        vars(engine).update(vars(self), sampler=self.sampler.with_extra_load(mw))
        return engine

    def solve(self, label: Label, draws: Sequence[int]) -> list[Outcome]:
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = Workspace.of(self.layout, self.sampler)
        supply = Supply(self.layout, self.sampler, label, workspace)
        graph = self.layout.graph(label, supply.load)
        outcomes = [self._solve(graph, supply, draw) for draw in draws]
        self._idle.append(workspace)
        return outcomes

    def _solve(self, graph: Graph, supply: Supply, draw: int) -> Outcome:
        state, reserve_short = supply.workspace.state, supply.draw(draw)
        count, doubtful = dispatch(graph, state, False)
        if doubtful:
            settle_doubts(self.layout, graph, state)
            return Outcome.of(-state.excess[: supply.load.size].reshape(supply.load.shape), reserve_short)
        nodes = state.short[:count]
        nodes = nodes[state.excess[nodes] < -TOLERANCE_MW]
        bus, step = np.divmod(nodes, self.layout.steps)
        order = np.lexsort((bus, step))
        return Outcome(step[order], bus[order], -state.excess[nodes[order]], reserve_short)
