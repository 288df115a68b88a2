"""The shipped Prometheus and Grafana files."""

import json
import re
import subprocess

import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from tests.support.monitoring import DASHBOARDS, PROMETHEUS_CONFIG
from tests.support.needs import REPOSITORY, program


def alerts():
    groups = yaml.safe_load((PROMETHEUS_CONFIG / "alerts.yml").read_text())["groups"]
    return [rule for group in groups for rule in group["rules"]]


@pytest.mark.parametrize(
    "arguments",
    [
        "check config prometheus.yml",
        pytest.param("test rules alerts.test.yml", marks=pytest.mark.system),
    ],
)
def test_promtool_passes(arguments):
    command = [program("promtool", "prometheus"), *arguments.split()]
    check = subprocess.run(command, cwd=PROMETHEUS_CONFIG, capture_output=True, text=True)
    assert check.returncode == 0, check.stdout + check.stderr


def test_each_alert_is_tested_firing_and_quiet():
    tests = yaml.safe_load((PROMETHEUS_CONFIG / "alerts.test.yml").read_text())["tests"]
    checks = [check for test in tests for check in test["alert_rule_test"]]
    tested = {(check["alertname"], bool(check["exp_alerts"])) for check in checks}
    assert tested == {(rule["alert"], fires) for rule in alerts() for fires in (True, False)}


def test_each_alert_links_to_a_heading_of_the_runbook():
    for rule in alerts():
        page, anchor = rule["annotations"]["runbook_url"].split("#")
        headings = re.findall(r"^#+ (.+)", (REPOSITORY / page).read_text("utf-8"), re.MULTILINE)
        assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def lost(given, kept, place=""):
    """Where `kept` lacks or has changed something that was `given`."""
    if isinstance(given, list):
        given, kept = dict(enumerate(given)), dict(enumerate(kept or []))
    if isinstance(given, dict):
        return [
            p for key in given for p in lost(given[key], (kept or {}).get(key), f"{place}/{key}")
        ]
    return [] if given == kept else [place]


@pytest.mark.parametrize("path", DASHBOARDS, ids=lambda path: path.stem)
def test_grafanas_own_models_know_every_field_of_a_dashboard(path):
    def through_models(document):
        return json.loads(JSONEncoder().encode(Dashboard.from_json(document)))

    register_default_plugins()
    dashboard = json.loads(path.read_text())
    assert lost(dashboard, through_models(dashboard)) == []
    dashboard["panels"][0]["options"]["colourMode"] = "value"
    assert lost(dashboard, through_models(dashboard)) == ["/panels/0/options/colourMode"]


@pytest.mark.parametrize("path", DASHBOARDS, ids=lambda path: path.stem)
def test_panels_have_their_own_place_and_ids(path):
    panels, cells = json.loads(path.read_text())["panels"], []
    for panel in panels:
        x, y, width, height = (panel["gridPos"][key] for key in "xywh")
        cells += [(x + i, y + j) for i in range(width) for j in range(height)]
        queries = [target["refId"] for target in panel.get("targets", [])]
        assert len(set(queries)) == len(queries)
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) < 24
    assert len({panel["id"] for panel in panels}) == len(panels)


def test_histograms_use_range_queries_since_only_those_come_sorted_by_label():
    panels = [panel for path in DASHBOARDS for panel in json.loads(path.read_text())["panels"]]
    histograms = [panel for panel in panels if "{{bin}}" in str(panel.get("targets"))]
    # The panel's own short period keeps the bars as fresh as an instant query's.
    ways = [(panel["targets"][0]["range"], panel.get("timeFrom")) for panel in histograms]
    assert ways == 5 * [(True, "10m")]
