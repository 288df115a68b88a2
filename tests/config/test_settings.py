import codecs

import pytest

from bmacop import limits
from bmacop.config import load_settings
from bmacop.errors import InputError

TEXT = '# Zürich\narchive = "data"\n\n[forecast]\nwindow = 25\n'


def load(folder, content):
    path = folder / "bmacop.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_settings(path)


def test_paths_are_relative_to_the_file_not_the_working_directory(tmp_path):
    settings = load(tmp_path, TEXT)
    assert (settings.archive, settings.stations) == (tmp_path / "data", tmp_path / "stations.csv")


@pytest.mark.parametrize(
    "content",
    [codecs.BOM_UTF8 + TEXT.encode(), TEXT.encode("utf-16"), TEXT.replace("\n", "\r\n").encode()],
)
def test_files_saved_on_windows_read_the_same(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[forecast]\nwindw = 3", "forecast.windw: unknown setting; did you mean forecast.window?"),
        ("samples = 3", "samples: unknown setting; did you mean forecast.samples?"),
        ("[Forecast]\nwindow = 3", "did you mean forecast?"),
        ("[forecast]\nwindow = 'many'", "forecast.window: should be a valid integer"),
        ("[forecast]\nlead_hours = 48", "forecast.lead_hours: should be a list"),
        ("[forecast]\nlead_hours = [48, 48]", "48 is listed twice"),
        ("[forecast]\nlead_hours = [30]", "no lead in lead_hours takes the 00 UTC run"),
        ("[forecast]\nlead_hours = [24, 36]", "lead 36 takes no run"),
        ("[forecast]\nvariables = ['snow']", "unknown variable 'snow'"),
        ("[forecast]\ncalm_below = inf", "forecast.calm_below: should be a finite number"),
        (f"[forecast]\nsamples = {limits.MAX_SAMPLES + 1}", f"equal to {limits.MAX_SAMPLES}"),
        ("[forecast]\nwindow = ", "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("[forecast]\nseed = " + "9" * 5000, "not valid TOML"),
        ("windw = 3", "did you mean forecast.window?"),
        ("forecast = 3", "forecast: should be a section"),
        ("[forecast]\nday_ends_at = true", "forecast.day_ends_at: cannot be true or false"),
        ("[verification]\nscale = {snow = 1}", "verification.scale.snow: unknown variable"),
        ("[redis]\nexpiry_hours = 1e30", "redis.expiry_hours: should be less than"),
        ("[retention]\nforecast_days = 999999999999999", "forecast_days: should be less than"),
        ('archive = ""', "archive: should be a path"),
        ('archive = "~no-such-user/data"', "archive: ~no-such-user is nobody's home"),
        (
            '[ensemble]\npath = "~no-such-user/{init:%Y%m%d%H}/{member}"',
            "~no-such-user is nobody's",
        ),
        ("[ensemble]\ndeadline_hours = 1e30", "ensemble.deadline_hours: should be less than"),
        (r'archive = "data\new"', "archive: holds a control character"),
        (r'archive = "C:\Users"', "backslashes in single quotes"),
        ("[exclusions]\nstations = 'KJFK'", "exclusions: each is a section in double square"),
        ("[[exclusions]]\nstation = 'KJFK'", "did you mean exclusions.stations?"),
        ("", "empty"),
        ("#" * (limits.MAX_SETTINGS_BYTES + 1), "larger than"),
        ("# Zürich".encode("cp1252"), "line 1: not UTF-8"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_a_mistake_is_named_with_its_file_and_place(tmp_path, text, message):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, text)
    assert str(refusal.value).startswith(str(tmp_path / "bmacop.toml"))
    assert message in str(refusal.value)


def test_each_run_hour_gets_the_leads_that_end_a_day(tmp_path):
    forecast = load(tmp_path, "[forecast]\nrun_hours = [0, 12]\nlead_hours = [48, 36, 24]").forecast
    assert (forecast.leads_of(0), forecast.leads_of(12)) == ((24, 48), (36,))


def test_the_environment_supplies_the_redis_url_and_it_is_never_printed(tmp_path, monkeypatch):
    monkeypatch.setenv("BMACOP_REDIS_URL", "redis://:hunter2@127.0.0.1:1/0")
    settings = load(tmp_path, TEXT)
    assert settings.redis.url.get_secret_value() == "redis://:hunter2@127.0.0.1:1/0"
    assert "hunter2" not in repr(settings)


def test_a_missing_file_points_to_init(cli, tmp_path):
    assert "bmacop init" in cli("run", "--config", tmp_path / "absent.toml").refusal()
