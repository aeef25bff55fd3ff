"""Networks for the benchmark, beside the shipped study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from _side_by_side import side_by_side

from airaa_pypsa.network.case import copy_network, set_series
from airaa_pypsa.network.quiet import quiet


@quiet()
def rts79(folder: Path) -> pypsa.Network:
    """The IEEE Reliability Test System of 1979, from its tables."""
    units, load = pd.read_csv(folder / "units.csv", index_col="unit"), pd.read_csv(folder / "load.csv")["load_mw"]
    n = pypsa.Network(snapshots=pd.date_range("2001-01-01", periods=len(load), freq="h"))
    n.add("Bus", "A")
    n.add("Load", "A", bus="A", p_set=load.set_axis(n.snapshots))
    rate, mttr = units["forced_outage_rate"], units["mttr_h"]
    n.add("Generator", units.index, bus="A", p_nom=units["capacity_mw"], forced_outage_rate=rate, mttr=mttr)
    return n


@quiet()
def with_units_split(n: pypsa.Network, parts: int) -> pypsa.Network:
    """A year of the shipped study, with each generator that can fail split into equal ones that fail independently."""
    m, units = copy_network(n), n.generators[n.generators["forced_outage_rate"] > 0]
    ratings = n.generators_t.p_max_pu.filter(units.index)
    m.remove("Generator", units.index)
    for part in range(parts):
        table = units.assign(p_nom=units["p_nom"] / parts).add_suffix(f"/{part}", axis=0)
        m.add("Generator", table.index, **table)
        set_series(m, "Generator", "p_max_pu", {f"{name}/{part}": s.to_numpy() for name, s in ratings.items()})
    for limit in m.meta["airaa"]["output_limits"].values():
        limit["generators"] = {f"{name}/{i}": w for name, w in limit["generators"].items() for i in range(parts)}
    return m


@quiet()
def joined_copies(n: pypsa.Network, weather: xr.Dataset, copies: int) -> tuple[pypsa.Network, xr.Dataset]:
    """Copies of a year of the shipped study in a ring: each one's France has 1,000 MW to and from the next one's GB."""
    keys, parts = pd.Index([f"{i}/" for i in range(copies)]), {}
    for key in keys:
        parts[key] = copy_network(n)
        groups = parts[key].links["outage_group"].fillna("")
        parts[key].links["outage_group"] = (key + groups).where(groups != "", "")
    whole = side_by_side(parts)
    settings = whole.meta["airaa"]
    del settings["groups"], settings["standards"]
    for profile in settings["maintenance_profiles"].values():
        profile["buses"] = [key + bus for key in keys for bus in profile["buses"]]
    france, britain = (keys + "FR").tolist(), np.roll(keys + "GB", -1).tolist()
    whole.add("Link", keys + "on", bus0=france, bus1=britain, p_nom=1000, efficiency=0.97)
    whole.add("Link", keys + "back", bus0=britain, bus1=france, p_nom=1000, efficiency=0.97)

    def for_all(values: xr.DataArray) -> xr.DataArray:
        names = values.get_index(values.dims[-1])
        return xr.concat([values.assign_coords({names.name: key + names}) for key in keys], names.name)

    return whole, xr.Dataset({name: for_all(values) for name, values in weather.items()})


@quiet()
def ring_of_areas(areas: int, units: int = 20) -> pypsa.Network:
    """Equal areas, each with 2,000 MW in `units` units, a battery, and a lossy link each way to the next."""
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=8760, freq="h"))
    buses, hour = pd.Index([f"area {i}" for i in range(areas)]), np.arange(8760)
    shape = 1550 + 200 * np.cos(2 * np.pi * hour / 8760) + 200 * np.cos(2 * np.pi * (hour - 18) / 24)
    n.add("Bus", buses)
    n.add("Load", buses, bus=buses, p_set=pd.DataFrame(dict.fromkeys(buses, shape), n.snapshots))
    names = [f"{bus} unit {i}" for bus in buses for i in range(units)]
    n.add("Generator", names, bus=buses.repeat(units).tolist(), p_nom=2000 / units, forced_outage_rate=0.06, mttr=50)
    n.add("StorageUnit", buses, bus=buses, p_nom=100, max_hours=2, efficiency_store=0.85)
    for suffix, turn in ((" on", 1), (" back", -1)):
        ends = {"bus0": buses.tolist(), "bus1": np.roll(buses, turn).tolist()}
        n.add("Link", buses + suffix, **ends, p_nom=100, efficiency=0.97)
    return n
