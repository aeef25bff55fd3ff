"""`simulate_market`: the economic dispatch of every weather scenario and outage draw."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pypsa
import xarray as xr

from airaa_pypsa.engines.market.engine import Market
from airaa_pypsa.engines.market.result import MarketResult, Totals
from airaa_pypsa.engines.market.uplift import Uplift
from airaa_pypsa.errors import whole_number
from airaa_pypsa.network.case import Case, Label
from airaa_pypsa.network.constraints import ExtraFunctionality
from airaa_pypsa.outages.sampler import Sampler
from airaa_pypsa.parallel.cluster import check_client
from airaa_pypsa.parallel.tasks import in_order


def simulate_market(
    n: pypsa.Network,
    *,
    weather: xr.Dataset | None = None,
    draws: int = 30,
    seed: int = 0,
    engine: str = "auto",
    workers: int | None = None,
    client: Any = None,
    extra_functionality: ExtraFunctionality | None = None,
    uplift: Uplift | None = None,
    window_days: int | None = None,
    lookahead_days: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> MarketResult:
    """Dispatch at least cost the same samples that `assess` draws. The network is left as it is.

    Load is shed at the price cap in `meta`, or else at VoLL.

    Args:
        weather: Series by scenario, as for `assess`.
        engine: `fast` (two stages), `pypsa` (every sample whole with `optimize()`), or `auto`, which is `fast`
            wherever that knows the whole network.
        workers: How many cores to use, by default all. The numbers are the same for any count.
        client: A Dask client, to solve the samples on its cluster.
        extra_functionality: More constraints, as for `optimize()`.
        uplift: What scarcity adds to prices. By default, nothing.
        window_days: The days that each window settles. By default 7, or all of them in a small problem.
        lookahead_days: The further days that a window sees.
        progress: Called with the number of samples that are done, and the number in all.
    """
    draws = whole_number("draws", draws, 1)
    workers = None if workers is None else whole_number("workers", workers, 1)
    check_client(client)
    market = Market(
        Sampler(Case.of(n, weather), seed),
        uplift=uplift,
        engine=engine,
        extra_functionality=extra_functionality,
        window_days=window_days,
        lookahead_days=lookahead_days,
    )
    labels, distinct = market.case.weights.index, draws if market.sampler.fleets else 1
    tasks = [(label, draw) for label in labels for draw in range(distinct)]
    repeats = draws // distinct

    def report(solved: int) -> None:
        if progress:
            progress(solved * repeats, len(labels) * draws)

    report(0)
    found = in_order(partial(_totals, market), tasks, workers, client, is_threaded=market.is_threaded, progress=report)
    done = [totals for totals in found for _ in range(repeats)]
    return MarketResult(market, [done[first : first + draws] for first in range(0, len(done), draws)])


def _totals(market: Market, label: Label, draw: int) -> Totals:
    return Totals.of(market.sample(label, draw).solve())
