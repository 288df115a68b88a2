"""Grafana takes a gauge's missing ends from its values, so the lowest one would draw nothing."""

import json

import pytest

from tests.support.monitoring import DASHBOARDS

GAUGES = [
    panel
    for path in DASHBOARDS
    for panel in json.loads(path.read_text())["panels"]
    if panel["type"] in ("gauge", "bargauge")
]


@pytest.mark.parametrize("panel", GAUGES, ids=lambda panel: panel["title"])
def test_a_gauge_has_a_range_that_leaves_room_below_its_values(panel):
    scale = panel["fieldConfig"]["defaults"]
    assert scale["min"] <= 0
    if any("skill" in target["expr"] for target in panel["targets"]):
        assert scale["min"] < 0 < scale["max"]
