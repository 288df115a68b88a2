"""A site whose runs and observations all come from a table."""

import json

import pandas as pd

from bmacop.cycle.site import Site


def site_for(folder, pairs, stations, more_settings="", **forecast):
    """Empty, with the table's stations, variables and leads."""
    places = {name: getattr(stations, name) for name in ("latitude", "longitude", "elevation")}
    pd.DataFrame({"station": stations.ids, **places}).to_csv(folder / "stations.csv", index=False)
    forecast["variables"] = pairs["variable"].values.tolist()
    forecast["lead_hours"] = pairs["lead_hours"].values.tolist()
    lines = [f"{name} = {json.dumps(value)}" for name, value in forecast.items()]
    simulated = f"simulated = {json.dumps(bool(pairs.attrs.get('simulated')))}"
    (folder / "bmacop.toml").write_text("\n".join([simulated, "[forecast]", *lines, more_settings]))
    return Site.open(folder / "bmacop.toml")
