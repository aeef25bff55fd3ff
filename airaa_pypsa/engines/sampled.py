"""One Monte Carlo year as a PyPSA network."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from airaa_pypsa.engines.prices import TiePrices, tie_prices
from airaa_pypsa.network.attributes import (
    FALLIBLE,
    GENERATOR,
    LINK,
    LOAD,
    OUTAGE_STATISTICS,
    SPILL,
    STORE,
    UNSERVED,
    labels,
)
from airaa_pypsa.network.case import Case, Label, set_series
from airaa_pypsa.network.quiet import quiet
from airaa_pypsa.network.settings import read_settings, write_settings
from airaa_pypsa.outages.sampler import Sampler

COSTS = (
    "marginal_cost",
    "marginal_cost_quadratic",
    "marginal_cost_storage",
    "spill_cost",
    "start_up_cost",
    "shut_down_cost",
    "stand_by_cost",
)
FOLLOW_AVAILABILITY = ("p_max_pu", "p_min_pu", "p_set", "p_dispatch_set", "p_store_set")
RAMPS = ("ramp_limit_up", "ramp_limit_down")
SPILL_MW = 1e6


@quiet()
def sampled_network(sampler: Sampler, label: Label, draw: int, *, keeps_links: bool = False) -> pypsa.Network:
    """The network whose optimum is the sample's shortfall. Its only costs are the prices that settle ties."""
    case, n = sampler.case, with_outages(sampler, label, draw)
    prices = tie_prices(case)
    _remove_costs(n)
    n.snapshot_weightings["objective"] = n.snapshot_weightings["generators"]
    if not keeps_links:
        split_two_way_links(n)
    two_way = n.get_switchable_as_dense(LINK, "p_min_pu").min() < 0
    n.c.links.static["marginal_cost"] = np.where(two_way[n.c.links.static.index], 0.0, prices.charge)
    if prices.loss:
        _charge_in_kind(n, two_way.index[~two_way], prices)
    if two_way.any() or len(n.c.lines.static) or len(n.c.transformers.static):
        write_settings(n, read_settings(n).model_copy(update={"tie_wheeling": prices.wheeling}))
    add_last_resorts(n, case, label, dict(zip(case.buses, prices.shedding, strict=True)), prices.charge)
    return n


@quiet()
def with_outages(sampler: Sampler, label: Label, draw: int) -> pypsa.Network:
    """The network with one scenario's weather and one draw's outages in its series, and nothing left to draw."""
    n, available = sampler.case.scenario(label), sampler.available(label, draw)
    for component in FALLIBLE:
        shares = {name: share for (kind, name), share in available.items() if kind == component and share.min() < 1}
        _scale(n, component, shares)
        table = n.c[component].static
        table.drop(columns=[*OUTAGE_STATISTICS, "outage_group", "maintenance_profile"], errors="ignore", inplace=True)
    _reconcile_energy_limits(n)
    write_settings(n, read_settings(n).model_copy(update={"outage_years": {}, "maintenance_profiles": {}}))
    return n


def _scale(n: pypsa.Network, component: str, shares: dict[str, np.ndarray]) -> None:
    def dense(attribute: str) -> dict[str, np.ndarray]:
        if attribute not in n.c[component].dynamic or not shares:
            return {}
        values = n.get_switchable_as_dense(component, attribute)
        return {name: values[name].to_numpy() for name in shares if values[name].fillna(0).any()}

    for attribute in FOLLOW_AVAILABILITY:
        if given := dense(attribute):
            set_series(n, component, attribute, {name: values * shares[name] for name, values in given.items()})
    for attribute in RAMPS:
        # A unit trips, and comes back, faster than it ramps.
        if given := dense(attribute):
            changes = {name: np.diff(shares[name], prepend=1) != 0 for name in given}
            set_series(n, component, attribute, {name: np.where(changes[name], 2.0, given[name]) for name in given})


def _reconcile_energy_limits(n: pypsa.Network) -> None:
    """Limits on a generator's energy give way to what it must and can produce, so that no sample is infeasible."""
    generators, hours = n.c.generators.static, n.snapshot_weightings["generators"]
    # PyPSA fails on such a limit if the generator is not active.
    generators.loc[~generators["active"], ["e_sum_min", "e_sum_max"]] = -np.inf, np.inf
    limited = generators.index[np.isfinite(generators["e_sum_min"]) | np.isfinite(generators["e_sum_max"])]
    if limited.empty:
        return
    units = generators.loc[limited]
    least, most = (
        hours @ n.get_switchable_as_dense(GENERATOR, bound)[limited] * units["p_nom"]
        for bound in ("p_min_pu", "p_max_pu")
    )
    generators.loc[limited, "e_sum_max"] = np.fmax(units["e_sum_max"], least.where(~units["committable"], 0))
    generators.loc[limited, "e_sum_min"] = np.fmin(units["e_sum_min"], most)


def _remove_costs(n: pypsa.Network) -> None:
    for c in (n.c[component] for component in (*FALLIBLE, STORE, "Process")):
        for cost in c.static.columns.intersection(COSTS):
            c.static[cost] = 0.0
            if cost in c.dynamic:
                c.dynamic[cost] = c.dynamic[cost].iloc[:, :0]
            if cost in c.piecewise:
                c.piecewise[cost] = c.piecewise[cost].iloc[:, :0]


def _charge_in_kind(n: pypsa.Network, names: pd.Index, prices: TiePrices) -> None:
    static, series = n.c.links.static, n.c.links.dynamic["efficiency"]
    static.loc[names, "efficiency"] = prices.efficiency(static.loc[names, "efficiency"].to_numpy())
    varying = names.intersection(series.columns)
    set_series(n, LINK, "efficiency", {name: prices.efficiency(series[name].to_numpy()) for name in varying})


def split_two_way_links(n: pypsa.Network) -> None:
    """Give each plain two-way link a twin for its reverse flow, so that a charge on flow applies both ways."""
    links = n.c.links.static
    lower, upper = (n.get_switchable_as_dense(LINK, bound) for bound in ("p_min_pu", "p_max_pu"))
    plain = (lower.min() < 0) & (n.get_switchable_as_dense(LINK, "efficiency") == 1).all() & ~links["committable"]
    plain &= links["active"] & ~links["maintainable"] & (links["delay"] == 0)
    for attribute in ("p_set", *RAMPS):
        plain &= n.get_switchable_as_dense(LINK, attribute).isna().all()
    for port in links.filter(regex=r"^bus([2-9]|\d\d)$"):
        plain &= labels(links, port) == ""
    twins = {name: _unused(f"{name} reverse", links.index) for name in plain.index[plain]}
    if not twins:
        return
    rows = links.loc[list(twins)].rename(index=twins)
    n.add(LINK, rows.index, bus0=rows["bus1"], bus1=rows["bus0"], p_nom=rows["p_nom"], carrier=rows["carrier"])
    for bound, forward, back in (("p_min_pu", lower, -upper), ("p_max_pu", upper, -lower)):
        series = {name: forward[name] for name in twins} | {twins[name]: back[name] for name in twins}
        set_series(n, LINK, bound, {name: values.clip(lower=0).to_numpy() + 0.0 for name, values in series.items()})
        # An export drops a series that equals the default, and the static value would then count.
        n.c.links.static.loc[list(twins), bound] = n.c.links.defaults.at[bound, "default"]
    settings = read_settings(n)
    limits = {
        name: limit.model_copy(
            update={"links": limit.links | {twins[link]: -w for link, w in limit.links.items() if link in twins}}
        )
        for name, limit in settings.output_limits.items()
    }
    write_settings(n, settings.model_copy(update={"output_limits": limits}))


def add_last_resorts(
    n: pypsa.Network, case: Case, label: Label, shedding: Mapping[str, float | np.ndarray], spilling: float
) -> None:
    """Unserved energy, up to each bus's load, and spill, at these prices in euro/MWh."""
    taken = n.c.generators.static.index
    loads = {bus: mw.clip(0) for bus, mw in zip(case.buses, case.load(label), strict=True) if mw.max() > 0}
    buses = {_unused(f"{bus} {UNSERVED}", taken): bus for bus in loads}
    if buses:
        peaks = [loads[bus].max() for bus in buses.values()]
        n.add(GENERATOR, list(buses), bus=list(buses.values()), p_nom=peaks, carrier=UNSERVED)
        set_series(n, GENERATOR, "p_max_pu", {name: loads[bus] / loads[bus].max() for name, bus in buses.items()})
        steps = np.ones(len(n.snapshots))
        set_series(n, GENERATOR, "marginal_cost", {name: shedding[bus] * steps for name, bus in buses.items()})
    where = spill_buses(case)
    spills = [_unused(f"{bus} {SPILL}", taken) for bus in where]
    n.add(GENERATOR, spills, bus=where, p_nom=SPILL_MW, p_min_pu=-1, p_max_pu=0, marginal_cost=-spilling, carrier=SPILL)
    used = {carrier for c in (*FALLIBLE, LOAD, STORE, "Bus") for carrier in n.c[c].static["carrier"]}
    n.add("Carrier", sorted(used - {"", *n.c.carriers.static.index}))


def spill_buses(case: Case) -> list[str]:
    """Power can be spilled where there is load or plant. Any other bus may count something that must not vanish."""
    return sorted({*case.tables[LOAD]["bus"], *case.tables[GENERATOR]["bus"], *case.extra_load})


def _unused(name: str, taken: pd.Index) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
