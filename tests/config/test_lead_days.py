import pytest

from bmacop.config import settings_from
from bmacop.errors import SettingsError


def forecast(**keys):
    return settings_from({"forecast": keys}).forecast


@pytest.mark.parametrize(("run_hour", "leads"), [(0, (30, 54)), (6, (24, 48)), (12, (42, 66))])
def test_each_run_gets_its_next_whole_days(run_hour, leads):
    assert forecast(lead_days=2, day_ends_at=6, run_hours=[0, 6, 12]).leads_of(run_hour) == leads


def test_settings_without_lead_days_keep_their_meaning():
    assert (forecast().lead_hours, forecast().day_ends_at) == ((48,), 0)
    assert forecast(lead_hours=[24, 72]).lead_hours == (24, 72)


def test_leads_that_contradict_the_days_are_refused():
    with pytest.raises(SettingsError, match="either lead_days or lead_hours"):
        forecast(lead_days=7, lead_hours=[48])
