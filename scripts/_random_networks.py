"""Small, stressed random networks that use every feature of the fast engine."""

import copy
from collections import defaultdict
from functools import cache

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from airaa_pypsa.network.case import set_series
from airaa_pypsa.network.quiet import quiet

FAMILY = 20
"""So many seeds in a row share their snapshots and storage derating, so that one `optimize()` can solve them all."""


@cache
def _empty(family: int) -> pypsa.Network:
    rng = np.random.default_rng([family, 1])
    steps = int(rng.choice([1, 5, 30, 72, 150, 400], p=[0.03, 0.12, 0.3, 0.25, 0.2, 0.1]))
    hours = np.full(steps, rng.choice([1, 1, 1, 0.25, 0.5, 2, 5, 24, 36]))
    if rng.random() < 0.15:
        hours = rng.choice([0.5, 1, 2, 3], steps)
    n = pypsa.Network()
    n.set_snapshots(pd.Timestamp("2030-01-01 07:00") + pd.to_timedelta(hours.cumsum() - hours, unit="h"))
    stores = hours if rng.random() < 0.9 else np.ones(steps)
    n.snapshot_weightings = pd.DataFrame({"objective": 1.0, "stores": stores, "generators": hours}, n.snapshots)
    n.meta["airaa"] = {"storage_derating": [{"below_hours": 3, "share": 0.25}] if rng.random() < 0.1 else []}
    return n


class _Builder:
    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        # Round numbers make ties, which is where engines differ. Other networks have none, and try the tolerances.
        self.digits = 0 if self.maybe(0.5) else 3
        self.n = copy.deepcopy(_empty(seed // FAMILY))
        self.rows: dict[str, dict[str, dict]] = defaultdict(dict)
        self.buses = [f"bus {i}" for i in range(rng.integers(1, 6))]
        self.rows["Bus"] = {bus: {} for bus in self.buses}
        self.steps, self.horizon = len(self.n.snapshots), self.n.snapshot_weightings["generators"].sum()
        self.stress = rng.uniform(0.55, 1.05)

    def add(self, component: str, name: str, **attributes) -> None:
        self.rows[component][name] = attributes

    def finish(self) -> None:
        """One call of `n.add` for each kind of component, since a call costs as much for one as for many."""
        for component, rows in self.rows.items():
            defaults, series = self.n.c[component].defaults["default"], defaultdict(dict)
            for name, row in rows.items():
                for attribute in [key for key, value in row.items() if isinstance(value, pd.Series)]:
                    series[attribute][name] = row.pop(attribute).to_numpy()
            columns = dict.fromkeys(column for row in rows.values() for column in row)
            blank = {column: "" if column == "outage_group" else defaults.get(column, np.nan) for column in columns}
            table = pd.DataFrame([blank | row for row in rows.values()], list(rows))
            self.n.add(component, table.index, **table)
            for attribute, values in series.items():
                set_series(self.n, component, attribute, values)

    def maybe(self, chance: float) -> bool:
        return bool(self.rng.random() < chance)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def mw(self, low: float, high: float) -> float:
        return round(self.rng.uniform(low, high), self.digits)

    def series(self, low: float, high: float, digits: int = 2) -> pd.Series:
        wave = np.sin(np.arange(self.steps) / self.rng.uniform(0.5, 6) + self.rng.uniform(0, 6))
        share = (0.5 + 0.35 * wave + self.rng.normal(0, 0.12, self.steps)).clip(0, 1)
        return pd.Series((low + (high - low) * share).round(digits), self.n.snapshots)

    def outages(self, chance: float) -> dict:
        if not self.maybe(chance):
            return {}
        rates = {"forced_outage_rate": self.pick(0.05, 0.1, 0.3), "mttr": self.pick(2, 10, 50)}
        planned = {"scheduled_outage_count": 20, "scheduled_outage_hours": 900} if self.maybe(0.2) else {}
        return rates | planned | {"unit_count": self.pick(1, 1, 3)}

    def add_plant(self, bus: str) -> float:
        firm = 0.0
        for i in range(self.rng.integers(0, 5)):
            unit = {"p_nom": self.mw(10, 60), "marginal_cost": self.mw(0, 200), "carrier": self.pick("gas", "oil")}
            unit |= self.outages(0.7)
            if "mttr" in unit and self.maybe(0.2):
                unit |= {"partial_outage_rate": 0.2, "partial_mttr": 5, "partial_derating": 0.4}
            if self.maybe(0.15):
                unit["p_min_pu"] = 0.3
            if self.maybe(0.3):
                unit["p_max_pu"] = self.series(unit.get("p_min_pu", 0), 1)
            if self.maybe(0.15):
                unit["max_daily_hours"] = self.pick(0, 2, 6, 12)
            if self.maybe(0.12):
                unit["e_sum_max"] = round(unit["p_nom"] * self.horizon * self.rng.uniform(0, 0.6))
            self.add("Generator", f"{bus} unit {i}", bus=bus, **unit)
            firm += unit["p_nom"]
        return firm

    def add_storage(self, bus: str) -> None:
        for i in range(self.pick(0, 1, 1, 2, 3)):
            p_nom, hours = self.mw(5, 30), self.pick(0.5, 1, 2, 4, 20)
            unit = {
                "efficiency_store": self.pick(1, 0.9, 0.81),
                "efficiency_dispatch": self.pick(1, 1, 0.9),
                "standing_loss": self.pick(0, 0, 0, 0.001, 0.05),
                "state_of_charge_initial": p_nom * hours * self.pick(0, 0.5, 1),
                "cyclic_state_of_charge": self.maybe(0.25),
                "p_min_pu": self.pick(-1, -1, -0.5, 0),
            }
            if self.maybe(0.3):
                unit |= {"min_soc": self.pick(0, 0.2), "max_soc": self.pick(0.9, 1)}
            if self.maybe(0.3):
                unit["max_daily_cycles"] = self.pick(0.5, 1, 2)
            if self.maybe(0.12):
                unit["inflow"] = self.series(0, 5)
            name, unit = f"{bus} battery {i}", unit | self.outages(0.3)
            self.add("StorageUnit", name, bus=bus, p_nom=p_nom, max_hours=hours, carrier="battery", **unit)
        if self.maybe(0.2):
            tank, e_nom = f"{bus} tank", self.mw(10, 300)
            self.add("Bus", tank)
            store = {"e_initial": e_nom * self.pick(0, 0.5), "e_cyclic": self.maybe(0.5), "e_max_pu": self.pick(1, 0.8)}
            self.add("Store", tank, bus=tank, e_nom=e_nom, standing_loss=self.pick(0, 0.01), **store)
            self.add("Link", f"{tank} in", bus0=bus, bus1=tank, p_nom=self.mw(5, 30), efficiency=self.pick(1, 0.7))
            self.add("Link", f"{tank} out", bus0=tank, bus1=bus, p_nom=self.mw(5, 30), efficiency=self.pick(1, 0.5))

    def add_links(self) -> None:
        for i in range(self.rng.integers(0, 2 * len(self.buses)) if len(self.buses) > 1 else 0):
            a, b = map(str, self.rng.choice(self.buses, 2, replace=False))
            link = {"p_nom": self.mw(5, 60), "marginal_cost": 1, **self.outages(0.4)}
            if self.maybe(0.4):
                self.add("Link", f"tie {i}", bus0=a, bus1=b, p_min_pu=self.pick(-1, -0.5), **link)
                continue
            link |= {"efficiency": self.pick(1, 0.975, 0.975, 0.9, self.series(0.8, 1)), "outage_group": f"pair {i}"}
            self.add("Link", f"link {i}", bus0=a, bus1=b, **link)
            if self.maybe(0.8):
                self.add("Link", f"link {i} back", bus0=b, bus1=a, **link)

    def settings(self) -> dict:
        generators, links = self.n.c.generators.static, self.n.c.links.static
        reserves, limits = {}, {}
        for bus in self.buses:
            if self.maybe(0.25):
                carriers = [c for c in self.pick(["gas", "battery"], ["oil"]) if self.has(c)]
                reserves[f"{bus} FRR"] = {
                    "mw": self.mw(1, 30),
                    "buses": [bus],
                    "carriers": carriers,
                    "kind": "withheld",
                }
            if self.maybe(0.25):
                carriers = [c for c in self.pick([], ["gas"]) if self.has(c)]
                released = self.maybe(0.2)
                reserves[f"{bus} RR"] = {
                    "mw": self.mw(1, 30),
                    "buses": [bus],
                    "carriers": carriers,
                    "released": released,
                }
        if self.maybe(0.15):
            reserves["shared"] = {"mw": self.mw(5, 40), "buses": self.buses}
        for i in range(self.pick(0, 0, 1, 2)):
            near = generators.index[generators["bus"] == self.pick(*self.buses)]
            limit = {"mw": self.mw(0, 70), "generators": {name: 1 for name in near if self.maybe(0.7)}}
            if self.maybe(0.5):
                weights = (1, 0.5, 2, -0.5)
                limit["generators"] = {name: self.pick(*weights) for name in generators.index if self.maybe(0.3)}
                for name in generators.index[np.isfinite(generators["e_sum_max"])].intersection(limit["generators"]):
                    limit["generators"][name] = abs(limit["generators"][name])
                limit["links"] = {name: self.pick(*weights) for name in links.index if self.maybe(0.3)}
                limit["links"] = {name: weight for name, weight in limit["links"].items() if "tank" not in name}
            limits[f"limit {i}"] = limit
        return {"reserves": reserves, "output_limits": limits}

    def add_rarities(self) -> None:
        """What few users set."""
        n, bus = self.n, self.pick(*self.buses)
        reserved = {bus for reserve in n.meta["airaa"]["reserves"].values() for bus in reserve["buses"]}
        if self.maybe(0.1) and bus not in reserved:
            n.add("Generator", "pump", bus=bus, p_nom=self.mw(2, 10), p_min_pu=-1)
        if self.maybe(0.1):
            n.add("Load", "rooftops", bus=bus, sign=1, p_set=self.series(0, 10))
        if self.maybe(0.1):
            n.add("Generator", "river", bus=bus, p_nom=10, p_min_pu=self.series(0, 0.5), **self.outages(0.5))
        if self.maybe(0.1):
            n.add("Link", "loop", bus0=bus, bus1=bus, p_nom=20, efficiency=0.5)
        for component in ("Generator", "Link", "StorageUnit"):
            table = n.c[component].static
            if len(table) and self.maybe(0.1):
                table.loc[self.pick(*table.index), "active"] = False
            if len(table) and self.maybe(0.15):
                set_series(n, component, "p_max_pu", {self.pick(*table.index): self.series(0.5, 1).to_numpy()})
            if len(table) and self.maybe(0.1) and not table.get("outage_group", pd.Series()).astype(bool).any():
                table.loc[self.pick(*table.index), ["long_outage_rate", "long_mttr"]] = 0.2, 100

    def has(self, carrier: str) -> bool:
        return any((self.n.c[c].static["carrier"] == carrier).any() for c in ("Generator", "StorageUnit"))

    def weather(self) -> xr.Dataset:
        load = self.n.get_switchable_as_dense("Load", "p_set")
        values = np.multiply.outer([1, 1.1], load.to_numpy()).round(self.digits)
        coords = {"weather": ["mild", "cold"], "snapshot": load.index.to_numpy(), "load": load.columns.to_numpy()}
        return xr.Dataset({"load_p_set": (list(coords), values)}, coords)

    def with_rarities(self, weather: xr.Dataset) -> xr.Dataset:
        links = self.n.c.links.static
        for dimension, attribute, names, low, high in (
            ("generator", "p_max_pu", self.n.c.generators.static.index, 0.5, 1),
            ("link", "efficiency", links.index[links["p_min_pu"] == 0], 0.8, 1),
            ("storage_unit", "inflow", self.n.c.storage_units.static.index, 0, 5),
        ):
            if len(names) and self.maybe(0.2):
                values = np.array([self.series(low, high) for _ in weather["weather"]])[..., None]
                weather.coords[dimension] = [self.pick(*names)]
                weather[f"{dimension}_{attribute}"] = ("weather", "snapshot", dimension), values
        return weather


@quiet()
def random_network(seed: int, *, rarities: bool = False) -> tuple[pypsa.Network, xr.Dataset]:
    """A network of up to five areas, and two weather scenarios for it."""
    builder = _Builder(seed)
    for bus in builder.buses:
        peak = builder.stress * builder.add_plant(bus) + 5
        builder.add("Load", bus, bus=bus, p_set=builder.series(0.3 * peak, peak, builder.digits))
        if builder.maybe(0.15):
            builder.add("Load", f"{bus} flow", bus=bus, carrier="fixed flow", p_set=builder.series(-30, 10, 0))
        builder.add_storage(bus)
    builder.add_links()
    builder.finish()
    builder.n.meta["airaa"] |= builder.settings()
    if not rarities:
        return builder.n, builder.weather()
    builder.add_rarities()
    return builder.n, builder.with_rarities(builder.weather())
