import re
import tomllib
from collections import defaultdict
from math import inf

import numpy as np
import pytest
from pydantic import BaseModel

from bmacop import presets
from bmacop.config import Settings, load_settings, settings_from
from bmacop.ingest.tables import read_stations
from bmacop.shipped import shipped_folder
from tests.support.services import STATIONS, Mesonet, weather
from tests.support.web import cut, status, web_server


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setitem(presets._IMPATIENT, "backoff_seconds", 0)
    monkeypatch.setattr("bmacop.ingest.feeds.pace.Pace.wait_for_turn", lambda self: None)
    with web_server() as server:
        server.content = Mesonet(weather())
        yield server


@pytest.fixture
def init(cli, server, tmp_path):
    return lambda *words: cli("init", *words, "--dir", tmp_path, "--mesonet-url", server.url)


@pytest.mark.parametrize(
    ("preset", "members"), [("uwme", 8), ("gefs", 31), ("ecmwf", 51), ("aifs", 51)]
)
def test_a_preset_works_offline_and_its_comments_are_true(init, server, tmp_path, preset, members):
    outcome = init(preset)
    assert outcome.status == 0
    assert "bmacop backfill" in outcome.out
    assert not server.requests
    config = tmp_path / "bmacop.toml"
    settings = load_settings(config)
    assert len(settings.ensemble.members) == members
    assert settings.observations.url.get_secret_value() == server.url
    assert len(read_stations(settings.stations)) == 60
    uncommented = re.sub(r"(?m)^# (\w+ = )", r"\1", config.read_text())
    assert settings_from(tomllib.loads(uncommented), config).model_dump() == settings.model_dump()
    example = load_settings(shipped_folder("config") / "examples" / f"{preset}.toml")
    assert example.stations.exists()


def test_the_comments_cover_the_settings(init, tmp_path):
    init("uwme", "ecmwf")
    sections = re.split(r"(?m)^\[(\w+?)(?:s\.\w+)?\]$", (tmp_path / "bmacop.toml").read_text())
    text = defaultdict(str)
    for name, keys in zip(sections[1::2], sections[2::2], strict=True):
        text[name] += keys
    unmentioned = {
        f"{name}.{key}"
        for name, section in Settings.model_fields.items()
        if isinstance(section.annotation, type) and issubclass(section.annotation, BaseModel)
        for key in section.annotation.model_fields
        if f"{key} = " not in text.get(name, "")
    }
    assert unmentioned == set()


@pytest.mark.parametrize("words", [("gefs", "AIFS", "uwme", "KX01"), ("gefs,aifs+uwme", "KX01")])
def test_several_presets_become_named_ensembles(init, tmp_path, words):
    assert init(*words).status == 0
    settings = load_settings(tmp_path / "bmacop.toml")
    assert [each.name for each in settings.all_ensembles] == ["gefs", "aifs", "uwme"]
    assert len(settings.members) == 31 + 51 + 8
    assert read_stations(settings.stations).ids == ("KX01",)


def test_the_first_word_must_be_a_preset(init):
    assert "'KSEA' is not one of the presets uwme, gefs" in init("KSEA", "gefs").refusal()


@pytest.mark.parametrize(
    ("rows", "day_end", "is_too_wide"),
    [
        (["47,-122,", "41,-74,"], 6, False),
        (["40,-4,Europe/Madrid"], 0, False),
        (["36,140,"], 12, False),
        (["43,87,"], 18, False),
        (["-14,-172,Pacific/Apia", "-37,175,"], 12, False),
        (["47,-122,", "41,-74,", "41,-88,", "51,0,"], 6, True),
    ],
)
def test_a_public_preset_forecasts_a_week_of_local_days(init, tmp_path, rows, day_end, is_too_wide):
    mine = tmp_path / "mine.csv"
    lines = [f"S{number},{row}" for number, row in enumerate(rows)]
    mine.write_text("\n".join(["station,latitude,longitude,timezone", *lines]))
    said = init("gefs", "--stations", mine).out
    settings = load_settings(tmp_path / "bmacop.toml")
    assert settings.forecast.lead_hours == tuple(range(day_end + 24, day_end + 169, 24))
    assert f"ends at {day_end:02} UTC" in said
    assert ("too many time zones: at 1 of them, such as S3" in said) == is_too_wide
    assert read_stations(settings.stations).zone(0) == read_stations(mine).zone(0)


@pytest.mark.parametrize(
    ("words", "samples", "days", "use"),
    [(("gefs", "KX01"), 10_000, 365, "514MB"), (("gefs",), 2000, 90, "1.72GB")],
)
def test_a_year_takes_little_disk(init, tmp_path, words, samples, days, use):
    assert f"a year takes up to about {use}" in init(*words).out
    settings = load_settings(tmp_path / "bmacop.toml")
    assert (settings.forecast.samples, settings.retention.forecast_days) == (samples, days)


def test_the_example_stations_are_in_the_pacific_northwest():
    stations = read_stations(shipped_folder("config") / "examples" / "stations.csv")
    assert {"KSEA", "KPDX", "KBOI", "KGEG"} < set(stations.ids)
    assert (np.abs(stations.latitude - 45) < 4).all()
    assert (np.abs(stations.longitude + 118) < 7).all()


def test_ids_and_networks_are_looked_up(init, server, tmp_path):
    server.fail("XX_ASOS", status(429))
    server.fail("AZOS", cut(states_length=False))
    assert init("gefs", "xx_asos", "kx03,KX01").status == 0
    stations = read_stations(tmp_path / "stations.csv")
    assert (stations.ids, stations.names) == (STATIONS.ids, STATIONS.names)
    for column in ("latitude", "longitude", "elevation"):
        np.testing.assert_array_equal(getattr(stations, column), getattr(STATIONS, column))
    assert not server.unused_faults


@pytest.mark.parametrize(
    ("name", "cause"),
    [("KZZZ", "no working ASOS station KZZZ"), ("ZZ_ASOS", "network ZZ_ASOS"), ("a/b", "neither")],
)
def test_an_unknown_name_writes_nothing(init, tmp_path, name, cause):
    assert cause in init("gefs", "KX01", name).refusal()
    assert not list(tmp_path.glob("*.*"))


def test_without_the_mesonet_the_example_stations_still_serve(init, server, tmp_path):
    server.fail("geojson", status(503), times=inf)
    assert "--stations" in init("gefs", "KSEA", "KJFK").refusal()
    assert init("gefs", "KSEA", "kpdx").status == 0
    assert read_stations(tmp_path / "stations.csv").ids == ("KSEA", "KPDX")


def test_a_stations_file_is_checked_and_its_ids_stay_text(init, tmp_path):
    mine = tmp_path / "mine.csv"
    mine.write_text("station;latitude;longitude\n06660;470;8,5\n")
    assert "latitude 470" in init("uwme", "--stations", mine).refusal()
    mine.write_text("station;latitude;longitude\n06660;47,38;8,5\n")
    assert init("uwme", "--stations", mine).status == 0
    assert (tmp_path / "stations.csv").read_text().splitlines()[1] == "06660,06660,47.38,8.5,"


def test_nothing_is_overwritten(init, tmp_path):
    mine = "station,latitude,longitude\nHOME,47,-122\n"
    (tmp_path / "stations.csv").write_text(mine)
    assert "stations.csv: already exists" in init("gefs", "KX01").refusal()
    assert init("gefs").status == 0
    assert "bmacop.toml: already exists" in init("ecmwf").refusal()
    assert (tmp_path / "stations.csv").read_text() == mine
    assert load_settings(tmp_path / "bmacop.toml").ensemble.source == "gefs"
