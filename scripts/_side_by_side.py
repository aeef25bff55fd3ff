"""Many networks as one."""

import pandas as pd
import pypsa

from airaa_pypsa.network.case import set_series
from airaa_pypsa.network.quiet import quiet

COMPONENTS = ("Bus", "Load", "Generator", "StorageUnit", "Store", "Link")


@quiet()
def side_by_side(networks: dict[str, pypsa.Network]) -> pypsa.Network:
    """One network of them all, each with its key before every name."""
    first = next(iter(networks.values()))
    whole = pypsa.Network(snapshots=first.snapshots)
    whole.snapshot_weightings = first.snapshot_weightings
    whole.add("Carrier", sorted({carrier for m in networks.values() for carrier in m.carriers.index}))
    for component in COMPONENTS:
        parts = {key: m.c[component] for key, m in networks.items() if not m.c[component].static.empty}
        if not parts:
            continue
        table = pd.concat(
            c.static.assign(**{port: key + c.static[port] for port in c.static.filter(regex=r"^bus\d?$")}).add_prefix(
                key, axis=0
            )
            for key, c in parts.items()
        )
        whole.add(component, table.index, **table)
        for attribute in whole.c[component].dynamic:
            series = {key + name: s.to_numpy() for key, c in parts.items() for name, s in c.dynamic[attribute].items()}
            set_series(whole, component, attribute, series)
    reserves, limits = {}, {}
    for key, m in networks.items():
        for name, reserve in m.meta["airaa"].get("reserves", {}).items():
            reserves[key + name] = reserve | {"buses": [key + bus for bus in reserve["buses"]]}
        for name, limit in m.meta["airaa"].get("output_limits", {}).items():
            kinds = ("generators", "links")
            limits[key + name] = limit | {k: {key + c: w for c, w in limit.get(k, {}).items()} for k in kinds}
    whole.meta["airaa"] = first.meta["airaa"] | {"reserves": reserves, "output_limits": limits}
    return whole
