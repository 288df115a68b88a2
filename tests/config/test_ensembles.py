import tomllib

import pytest

from bmacop.config import settings_from
from bmacop.errors import SettingsError

OWN = 'source = "files"\npath = "{init:%Y%m%d%H}/{member}"\nmembers = ["a", "b", "control"]\n'
SEVERAL = f'[ensembles.wrf]\n{OWN}exchangeable = ["*"]\n[ensembles.ifs]\nsource = "ecmwf"\n'


def parse(text):
    return settings_from(tomllib.loads(text))


def test_members_and_groups_carry_their_ensembles_name():
    settings = parse(SEVERAL)
    assert settings.members[:5] == ("wrf/a", "wrf/b", "wrf/control", "ifs/control", "ifs/p01")
    assert settings.exchangeable(settings.members) == ("wrf/*", "ifs/p*")
    assert settings.exchangeable(["ifs/p01"]) == ("ifs/p*",)
    assert settings.ensemble_of("ifs/control").settings.source == "ecmwf"


def test_a_lone_ensemble_keeps_bare_names():
    settings = parse('[ensemble]\nsource = "gefs"')
    (lone,) = settings.all_ensembles
    assert (settings.members[0], settings.exchangeable(["gep01"])) == ("gec00", ("gep*",))
    assert settings.with_only(lone) == settings
    assert settings.current_name("gep01") == "gep01"


def test_a_source_is_asked_only_for_the_leads_that_it_reaches():
    settings = parse(f"[forecast]\nlead_hours = [24, 384]\n{SEVERAL}")
    wrf, ifs = map(settings.with_only, settings.all_ensembles)
    assert (wrf.forecast.leads_of(0), ifs.forecast.leads_of(0)) == ((24, 384), (24,))
    assert (ifs.ensemble.members[0], ifs.ensembles) == ("control", {})


def test_stored_members_go_to_the_only_ensemble_that_lists_them():
    settings = parse(SEVERAL)
    stored = ["a", "p01", "ifs/control", "unknown"]
    assert [*map(settings.current_name, stored)] == ["wrf/a", "ifs/p01", "ifs/control", "unknown"]
    with pytest.raises(SettingsError, match="could be that of wrf or ifs; set inherits_history"):
        settings.current_name("control")
    assert parse(SEVERAL + "inherits_history = true").current_name("control") == "ifs/control"


def test_a_table_added_beside_a_lone_ensemble_leaves_it_the_history():
    settings = parse(f'[ensemble]\n{OWN}[ensembles.ifs]\nsource = "ecmwf"')
    assert [each.name for each in settings.all_ensembles] == ["main", "ifs"]
    assert settings.current_name("control") == "main/control"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[ensembles]\nsource = "gefs"', "ensembles.source: each ensemble is a section"),
        ('[[ensembles]]\nsource = "gefs"', "ensembles: should be a section"),
        ('[ensembles."a/b"]', "ensembles.a/b: a name has up to 64 letters"),
        ("[ensembles.a]\nmin_member = 3", "did you mean ensembles.a.min_members?"),
        ("[ensembles.a]\nmin_members = 0", "ensembles.a.min_members: should be greater"),
        (f"[ensemble]\n{OWN}[ensembles.main]", "rename the other"),
        (f"[ensemble]\n{OWN}[ensembles.b]\ninherits_history = true", "only one can have"),
        (f"[forecast]\nlead_hours = [384]\n{SEVERAL}", "up to 360, not 384"),
        ('[forecast]\nlead_hours = [24, 384]\n[ensembles.a]\nsource = "ecmwf"', "not 384"),
        ('[events]\n"hard frost" = "tmin < -5"', "events.hard frost: a name has"),
        ('[events]\nfire = "rh_min < 20"', "events.fire: "),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(SettingsError) as refusal:
        parse(text)
    assert message in str(refusal.value)
