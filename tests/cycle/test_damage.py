"""A damaged file that can be recomputed is, and a damaged forecast costs only itself."""

import pytest
from numpy.testing import assert_array_equal

from bmacop.cycle import reporting
from bmacop.cycle.forecaster import prepare
from bmacop.cycle.publishing import republish
from bmacop.cycle.run import forecast_run
from bmacop.cycle.verification import verify
from bmacop.errors import InputError
from bmacop.times import DAY


def truncate(folder, pattern):
    paths = list(folder.glob(pattern))
    assert paths
    for path in paths:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def test_the_copula_and_its_latent_scores_are_made_again(landed):
    site, run = landed.site, landed.init - DAY
    forecast_run(site, run)
    expected = landed.samples(run)
    truncate(site.archive.copulas.folder, "**/*.nc")
    forecast_run(site, run, force=True)
    assert_array_equal(landed.samples(run), expected)


def test_a_damaged_forecast_does_not_cost_the_next_copula_a_day(landed):
    site = landed.site
    forecast_run(site, landed.init - 3 * DAY)
    truncate(site.archive.forecasts.folder, "*/*.nc")
    before = prepare(site, landed.init)
    assert (prepare(site, landed.init + 2 * DAY).days == before.days + 5).all()


def test_a_damaged_forecast_keeps_no_other_out_of_redis(landed, client):
    for days in (1, 2):
        forecast_run(landed.site, landed.init - days * DAY)
    truncate(landed.site.archive.forecasts.folder, "*/20240311*")
    with pytest.raises(InputError, match=r"20240311T0000Z\.r1\.nc: damaged"):
        republish(landed.site, client)
    assert client.exists("bmacop:v1:run:20240310T0000Z")


def test_the_scale_is_settled_again(landed, monkeypatch):
    monkeypatch.setattr(reporting, "write_site_report", lambda site, path: None)
    site = landed.site
    forecast_run(site, landed.init - 4 * DAY)
    verify(site)
    truncate(site.archive.root, "scores/scale.nc")
    forecast_run(site, landed.init - 3 * DAY)
    assert verify(site) == 4  # Both leads of both runs, on the new scale.
