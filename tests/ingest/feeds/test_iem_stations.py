import json

from bmacop.ingest.feeds.iem_stations import _parse_network


def test_a_listed_time_zone_is_kept_if_it_is_known():
    features = [
        {"id": station, "properties": properties, "geometry": {"coordinates": [-122.3, 47.4]}}
        for station, properties in {
            "SEA": {"tzname": "America/Los_Angeles"},
            "BFI": {"tzname": "America/Atlantis"},
            "RNT": {"tzname": None},
        }.items()
    ]
    entries = _parse_network(json.dumps({"features": features}))
    assert [entry.timezone for entry in entries.values()] == ["America/Los_Angeles", "", ""]
