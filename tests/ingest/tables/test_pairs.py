import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bmacop import limits
from bmacop.errors import InputError, LimitError
from bmacop.ingest.tables import read_pairs
from tests.support.needs import shared

HEADER = "station,valid_time,lead_hours,variable,units,observed,z,a"
ROW = "A,2004-01-31,48,t2m,degC,1,2,3"


@pytest.fixture
def read(tmp_path):
    def read(*rows, header=HEADER):
        (tmp_path / "pairs.csv").write_text("\n".join([header, *rows]) + "\n")
        return read_pairs(tmp_path / "pairs.csv")

    return read


def month(variable, unit, cells):
    return [f"A,2004-01-{day:02},48,{variable},{unit},{cells}" for day in range(1, 21)]


def test_layout_and_units(read):
    pairs = read(
        "B,2004-01-31,48,precip,in,1,2,",
        "A,2004-01-30,48,TMAX,degF,50,32,41",
        "A,2004-01-30,24,tmax,K,,274.15,275.15",
    )
    assert pairs["ensemble"].dims == ("lead_hours", "variable", "station", "valid_time", "member")
    assert pairs["lead_hours"].values.tolist() == [24, 48]
    assert pairs["variable"].values.tolist() == ["tmax", "precip"]
    assert pairs["station"].values.tolist() == ["A", "B"]
    assert pairs["member"].values.tolist() == ["z", "a"]
    assert pairs["valid_time"].dtype == "datetime64[s]"
    np.testing.assert_allclose(pairs["ensemble"][:, 0, 0, 0], [[1, 2], [0, 5]])
    np.testing.assert_allclose(pairs["ensemble"][1, 1, 1, 1], [50.8, np.nan])
    assert pairs["ensemble"].count() == 5
    np.testing.assert_allclose(pairs["observed"].values.ravel()[[0, -1]], [10, 25.4])
    assert pairs["observed"].count() == 2


def test_columns_that_are_no_members(read, caplog):
    pairs = read(ROW + ",47.5,checked", header=HEADER + ",latitude,Remarks")
    assert pairs["member"].values.tolist() == ["z", "a"]
    assert "column Remarks holds text" in caplog.text


def test_rows_of_lead_zero_are_left_out(read, caplog):
    pairs = read(ROW.replace("48", "0"), ROW)
    assert pairs["lead_hours"].values.tolist() == [48]
    assert "line 2: lead 0 is no forecast; skipped 1 rows" in caplog.text


@pytest.mark.parametrize("unit", ["mm/day", "mm d-1", "mm/24h", "kg m-2 day-1", "mm per day"])
def test_rain_per_day_is_the_days_amount(read, unit):
    assert read(f"A,2004-01-31,48,precip,{unit},1,2,3")["observed"].item() == 1


def test_slightly_negative_rain_is_dry(read, caplog):
    pairs = read("A,2004-01-31,48,precip,m,0,-0.00002,0.001")
    assert pairs["ensemble"].values.ravel().tolist() == [0, 1]
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("absurd", ["-9999", "999.9", "9.97e36", "-5", "2500"])
def test_an_absurd_value_is_missing_and_announced(read, caplog, absurd):
    pairs = read(*month("precip", "mm", "1,2,3"), f"A,2004-01-31,48,precip,mm,1,{absurd},3")
    np.testing.assert_array_equal(pairs["ensemble"][0, 0, 0, -1], [np.nan, 3])
    assert pairs["ensemble"].count() == 41
    assert "line 22, column z" in caplog.text


def test_fill_values_may_be_many_and_999_is_a_pressure(read):
    pairs = read(*month("mslp", "hPa", "999,-9999,999.9"))
    assert pairs["observed"].count() == pairs["ensemble"].count() == 20


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        (month("t2m", "degC", "280,281,282"), "line 2: 60 values of t2m, such as 280 degC.*unit"),
        (month("mslp", "hPa", "101300,1012,1013"), "20 values of mslp.*is the unit right"),
        ([ROW, ROW.replace("2004-01-31", "31.1.2004")], "line 3: duplicate of line 2"),
        ([ROW, "A,2004-01-31,24,t2m,degC,4,2,3"], "line 3, column observed: conflicts .* line 2"),
        ([ROW.replace(",3", ",inf")], "line 2, column a: 'inf' is infinite"),
        ([ROW.replace("t2m", "dew")], "line 2, column variable: unknown variable 'dew'"),
        ([ROW.replace("degC", "mm")], "line 2: 'mm' is a unit of depth"),
        ([ROW.replace("degC", "")], "line 2: unknown unit"),
        ([ROW.replace("48", "1.5")], "column lead_hours: 1.5 is not a whole number"),
        ([ROW.replace("48", "0")], "column lead_hours: 0 is not"),
        ([ROW.replace("48", "")], "column lead_hours: an empty cell is not"),
        ([ROW.replace("t2m,degC", "precip,mm/h")], "unknown unit 'mm/h'"),
        ([ROW.replace("48", "-24")], "column lead_hours"),
        ([ROW.replace("2004-01-31", "01/02/2004")], "column valid_time: .* is ambiguous"),
        ([ROW.replace("2,3", ",")], "hold no value"),
        ([], "no rows"),
    ],
)
def test_refusals(read, rows, complaint):
    with pytest.raises(InputError, match=complaint):
        read(*rows)


@pytest.mark.parametrize(
    ("members", "complaint"), [(",a,A", "appears twice"), (",,", "no column for a member")]
)
def test_refused_members(read, members, complaint):
    with pytest.raises(InputError, match=complaint):
        read(ROW, header=HEADER.replace(",z,a", members))


def test_a_short_table_may_not_span_a_vast_array(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 100)
    with pytest.raises(LimitError, match="9 stations, 9 times and 2 members"):
        read(*(f"S{day},2004-01-0{day},48,t2m,degC,1,2,3" for day in range(1, 10)))


@pytest.mark.parametrize(
    "name",
    [
        "ecmwf_frankfurt_precipitation",
        "ecmwf_magdeburg_temperature",
        "gefs_virginia_five_variables",
        "uwme_2000_pressure",
        "uwme_2002_precipitation",
        "uwme_2004_temperature",
        "uwme_2007_ksea_kpdx",
    ],
)
def test_real_tables_lose_nothing(name):
    path = shared(f"pairs/{name}.csv")
    table = pd.read_csv(path, dtype={"station": str})
    expected = table.iloc[:, 5:].to_numpy() - 273.15 * (table[["units"]].to_numpy() == "K")
    table["valid_time"] = table["valid_time"].str.rstrip("Z").astype("datetime64[s]")
    cases = {key: xr.DataArray(table[key].to_numpy(), dims="row") for key in table.columns[:4]}
    rows = read_pairs(path).sel(cases)
    np.testing.assert_allclose(rows["observed"], expected[:, 0], atol=1e-9)
    np.testing.assert_allclose(rows["ensemble"], expected[:, 1:], atol=1e-9)


def test_an_observation_from_the_future_is_not_imported(cli, tmp_path):
    (tmp_path / "stations.csv").write_text("station,latitude,longitude\nA,47,-122\n")
    (tmp_path / "bmacop.toml").write_text("[forecast]\nvariables = ['t2m']\n")
    (tmp_path / "pairs.csv").write_text("\n".join([HEADER, ROW, ROW.replace("2004", "2194")]))
    refusal = cli("import", tmp_path / "pairs.csv", "--config", tmp_path / "bmacop.toml").refusal()
    assert "pairs.csv: an observation lies in the future: 2194-01-31T00:00Z" in refusal
    assert not list(tmp_path.rglob("*.nc"))
