"""The series that change with the weather: loads, what is available of each generator, and links' outage rates."""

from dataclasses import replace

import numpy as np
import xarray as xr

from airaa_pypsa.errors import Faults
from airaa_pypsa.study.assets import Assets, Fleet, one_way
from airaa_pypsa.study.peaks import peaks_at, with_poe
from airaa_pypsa.study.scenarios import Scenarios
from airaa_pypsa.weather.scenarios import hours_of


def fixed_flow_name(region: str) -> str:
    return f"{region} fixed flow"


def weather_dataset(scenarios: Scenarios, fleet: Fleet, poe_weights: dict[int, float]) -> xr.Dataset:
    """Each variable replaces a series of the network, scenario by scenario."""
    loads = scenarios.demand | {fixed_flow_name(region): mw for region, mw in scenarios.fixed_flows.items()}
    variables = {"load_p_set": _stacked(loads, "load")}
    if factors := _availability(scenarios, fleet.generators):
        variables["generator_p_max_pu"] = _stacked(factors, "generator")
    if rates := _link_outage_rates(scenarios, fleet.links):
        variables["link_forced_outage_rate"] = _stacked(rates, "link")
    coords = {"weather": scenarios.labels, "snapshot": hours_of(scenarios.year)}
    weather = xr.Dataset(variables, coords, attrs={"source": scenarios.source()})
    peaks = peaks_at(scenarios.tables["peaks"], scenarios.level)
    return with_poe(weather, peaks, poe_weights, scenarios.year) if len(peaks) else weather


def _stacked(series: dict[str, np.ndarray], dimension: str) -> xr.DataArray:
    # Each component's series stays in one piece of memory, which is how the engines read it.
    values = np.stack(list(series.values()), dtype=np.float32).transpose(1, 2, 0)
    return xr.DataArray(values, dims=("weather", "snapshot", dimension), coords={dimension: list(series)})


def _availability(scenarios: Scenarios, generators: Assets) -> dict[str, np.ndarray]:
    rows = generators.rows
    found = {}
    for name, unit in rows[(rows["weather"] != "") | (rows["derating_per_degree"] > 0)].iterrows():
        share = generators.available[name].to_numpy(np.float32)
        if unit["weather"]:
            share = share * _capacity_factor(scenarios, generators, unit["region"], unit["weather"])
        if unit["derating_per_degree"] > 0:
            excess = np.maximum(scenarios.weather(unit["region"], "temperature") - unit["derating_above"], 0)
            share = share * np.maximum(1 - unit["derating_per_degree"] * excess, 0)
        found[str(name)] = share
    return found


def _capacity_factor(scenarios: Scenarios, generators: Assets, region: str, quantity: str) -> np.ndarray:
    if quantity == "ror" and (inflow := scenarios.own(region, "ror_inflow")) is not None:
        rows = generators.rows
        installed = rows.loc[(rows["region"] == region) & (rows["weather"] == "ror"), "mw"].sum()
        return np.minimum(inflow / installed, 1)
    return scenarios.weather(region, quantity)


def _link_outage_rates(scenarios: Scenarios, links: Assets) -> dict[str, np.ndarray]:
    """Rates that rise in harsh weather, and average to the link's own over all of the study's scenarios."""
    rows = links.rows[(links.rows["outage_weather"] != "") & (links.rows["forced_outage_rate"] > 0)]
    labels = scenarios.sources.labels
    every = scenarios if scenarios.labels == labels else replace(scenarios, labels=labels)
    found: dict[str, np.ndarray] = {}
    faults = Faults()
    for name, directions in one_way(rows).items():
        link = rows.loc[name].to_dict()
        mild = link["forced_outage_rate"] / _relative_risk(every, link).mean()
        if (harsh := mild * link["outage_factor"]) > 1:
            place = f"{scenarios.tables['links'].attrs['file']} ({name}), outage_factor"
            faults.add(place, f"it gives an outage rate of {harsh:.2f} in harsh weather, above 1. Lower it.")
        found |= dict.fromkeys(directions, mild * _relative_risk(scenarios, link))
    faults.raise_any()
    return found


def _relative_risk(scenarios: Scenarios, link: dict) -> np.ndarray:
    ends = np.stack([scenarios.weather(link[end], link["outage_weather"]) for end in ("from", "to")])
    harsh = ((ends > link["outage_above"]) | (ends < link["outage_below"])).any(axis=0)
    return np.where(harsh, link["outage_factor"], 1.0)
