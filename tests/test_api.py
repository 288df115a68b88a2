import numpy as np
import pytest
import xarray as xr

from bmacop.api import fit, run_backtest
from bmacop.errors import InputError, NotFoundError
from bmacop.simulate import simulated_pairs

INIT = "2024-12-28"
QUICK = {"method": "paper", "window": 15}


@pytest.fixture(scope="module")
def pairs():
    return simulated_pairs(3, 30, 4, (24, 48), ("tmax", "precip"))[0]


@pytest.fixture(scope="module")
def forecast(pairs):
    return fit(pairs, INIT, **QUICK)


def test_samples_and_quantiles_describe_the_same_labelled_margins(forecast):
    samples, quantiles = forecast.sample(5), forecast.quantiles([0.1, 0.3, 0.5, 0.7, 0.9])
    assert samples["tmax"].dims == ("station", "lead_hours", "sample")
    assert samples["precip"].attrs == {"units": "mm"}
    assert list(samples["valid_time"].dt.day) == [29, 30]
    assert (samples["tmax_status"] == "ok").all()
    assert samples.attrs["simulated"]
    for name in ("tmax", "precip"):
        assert np.sort(samples[name]) == pytest.approx(quantiles[name].values, abs=2e-3)
    assert forecast.correlation.sel(variable="tmax", other_variable="precip").shape == (3,)
    assert "tmax, precip from 2024-12-28T00:00Z" in repr(forecast)


def test_a_forecast_scores_as_it_does_in_the_backtest(pairs, forecast):
    scores = forecast.score(pairs["observed"], samples=50)
    cases = run_backtest(pairs, samples=50, **QUICK).scores
    cases = cases.set_index(case=["valid_time", "lead_hours", "station"])
    for name in ("crps", "pit", "multivariate_rank"):
        expected = cases[name].sel(valid_time=np.datetime64("2024-12-30", "s"), lead_hours=48)
        assert scores[name].sel(lead_hours=48).values == pytest.approx(expected.values)


def test_the_default_run_is_the_latest_with_all_its_leads(pairs, caplog):
    forecast = fit(pairs, **QUICK)
    assert forecast.init_time == np.datetime64("2024-12-29")
    assert (forecast.quantiles()["tmax_status"] == "ok").all()
    assert "Forecasting run 2024-12-29T00:00Z, since later ones lack leads" in caplog.text


def test_the_history_limit_and_the_sampling_settings_are_taken(pairs):
    short = fit(pairs, INIT, **QUICK, history_days=15, samples=7, coherence="ecc")
    recent = fit(pairs.sel(valid_time=slice("2024-12-14", None)), INIT, **QUICK)
    xr.testing.assert_identical(short.quantiles(), recent.quantiles())
    xr.testing.assert_identical(short.sample(), recent.sample(7, coherence="ecc"))


def test_a_run_needs_no_observations_yet_and_its_missing_leads_are_named(pairs, caplog):
    waiting = pairs.assign(observed=pairs["observed"].where(pairs["valid_time"].dt.day < 31))
    forecast = fit(waiting, "2024-12-30", **QUICK)
    assert "has no member at lead hours [48]" in caplog.text
    medians = forecast.quantiles([0.5])
    assert medians["tmax_status"].values.tolist() == [["ok", "no_forecast"]] * 3
    assert medians["tmax"].isnull().values[..., 0].tolist() == [[False, True]] * 3
    with pytest.raises(NotFoundError, match="observed has nothing"):
        forecast.score(waiting["observed"])


def test_the_order_of_dimensions_and_times_is_free(pairs, forecast):
    shuffled = pairs.transpose("member", "valid_time", ...).isel(valid_time=slice(None, None, -1))
    shuffled["lead_hours"] = shuffled["lead_hours"].values.astype("timedelta64[h]")
    xr.testing.assert_identical(fit(shuffled, INIT, **QUICK).sample(20), forecast.sample(20))


def test_one_station_lead_and_variable_may_be_scalars(pairs, forecast):
    one = fit(pairs.sel(station="X002", lead_hours=48, variable="tmax"), INIT, **QUICK)
    expected = forecast.quantiles()["tmax"].sel(station=["X002"], lead_hours=[48])
    xr.testing.assert_identical(one.quantiles()["tmax"], expected)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda p: p["ensemble"], "expected an xarray Dataset with `ensemble` and `observed`"),
        (lambda p: p.rename(member="ens"), "ensemble: needs the dimensions"),
        (lambda p: p.assign_coords(variable=["temp", "precip"]), "unknown variable 'temp'"),
        (lambda p: p.assign_coords(station=list("ABA")), "station: A appears more than once"),
        (lambda p: p.assign_coords(lead_hours=[0.5, 48]), "lead_hours: needs whole hours"),
        (lambda p: p.drop_vars("valid_time"), "valid_time: needs a datetime64"),
        (lambda p: p + 273.15, "is impossible for tmax in degC"),
        (lambda p: p.assign(observed=p["observed"] + np.inf), "observed: inf is impossible"),
        (lambda p: p * np.nan, "ensemble: holds no value"),
        (lambda p: p.isel(station=[]), "ensemble: holds no numbers"),
    ],
)
def test_bad_data_is_explained(pairs, spoil, cause):
    with pytest.raises(InputError, match=cause):
        fit(spoil(pairs), **QUICK)


def test_bad_arguments_are_explained(pairs, forecast):
    with pytest.raises(NotFoundError, match="the nearest is 2024-12-28T00:00Z"):
        fit(pairs, "2024-12-28T06:00Z")
    with pytest.raises(InputError, match=r"method: should be 'paper'.* not 'forest'"):
        fit(pairs, method="forest")
    with pytest.raises(InputError, match="windwo: is no option"):
        fit(pairs, windwo=10)
    with pytest.raises(InputError, match="samples: should be greater than or equal to 2"):
        forecast.sample(0)
    with pytest.raises(InputError, match="unknown coherence 'spatial'"):
        forecast.sample(coherence="spatial")
