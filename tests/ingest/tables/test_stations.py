import numpy as np
import pytest

from bmacop import limits
from bmacop.errors import InputError, LimitError
from bmacop.ingest.tables import read_stations
from bmacop.stations import Stations
from tests.support.needs import shared

HEADER = "station,latitude,longitude,elevation\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "stations.csv").write_text(text)
        return read_stations(tmp_path / "stations.csv")

    return read


def test_other_names_other_columns_and_feet(read):
    stations = read(
        'Network,Lon,Lat,ID,Elevation (ft)\nWA,237.5,47.5,KSEA,1000\nCH,8,47,="06660",\n'
    )
    assert stations.ids == stations.names == ("KSEA", "06660")
    np.testing.assert_array_equal(stations.latitude, [47.5, 47])
    np.testing.assert_array_equal(stations.longitude, [-122.5, 8])
    np.testing.assert_allclose(stations.elevation, [304.8, np.nan])


def test_a_filled_elevation_is_unknown(read):
    assert np.isnan(read(HEADER + "A,1,2,-9999\n").elevation).all()


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("A,1,2,3\nB,470,2,3", "line 3: latitude 470 is outside -90 to 90 at station 'B'"),
        ("A,1,-222,3", "line 2: longitude -222 is outside"),
        ("A,,2,3", "line 2: latitude is missing"),
        ("A,1,2,13000", "line 2: elevation 13000 m is outside"),
        ("A,inf,2,3", "line 2, column latitude: 'inf' is infinite"),
        ("A,1,2,3\nB,1,2,3\nA,4,5,6", r"line 4: duplicate of line 2, with the same station \(A\)"),
        (",1,2,3", "line 2, column station: the id is empty"),
        ("A\x1b[0m,1,2,3", "cannot be printed"),
        ("A" * 200 + ",1,2,3", "longer than the limit"),
        ("", "no station"),
    ],
)
def test_refusals(read, rows, complaint):
    with pytest.raises(InputError, match=complaint):
        read(HEADER + rows)


def test_ids_that_differ_only_in_case_are_pointed_out(read, caplog):
    assert read(HEADER + "KSEA,1,2,3\nksea,1,2,3").ids == ("KSEA", "ksea")
    assert "line 3: 'KSEA' and 'ksea' are taken for two stations" in caplog.text


def test_a_row_that_is_commented_out_is_pointed_out(read, caplog):
    assert read(HEADER + "# coast\nA,1,2,3\n#B,1,2,3\n").ids == ("A",)
    assert "line 4: begins with #; skipped 1 such rows" in caplog.text


ZONED = "station,latitude,longitude,Time Zone\n"


def test_time_zones_are_listed_or_follow_from_the_longitude(read):
    stations = read(
        ZONED + "JFK,41,-74,america/new york\nSEA,47,238,\nDEL,29,77,Asia/Kolkata\n"
        "SYD,-34,151,Australia/Sydney\nDUB,53,-6,Europe/Dublin\nNAN,-18,177,NA\n"
    )
    assert stations.take([1, 0]).timezones == ("", "America/New_York")
    july, hour = np.datetime64("2024-07-02T04:30"), np.timedelta64(1, "h")
    assert list(stations.utc_offset(july) / hour) == [-4, -8, 5.5, 10, 1, 12]
    assert list(stations.standard_offset(july) / hour) == [-5, -8, 5.5, 10, 0, 12]
    assert list(stations.local_date(july).astype(str)[:2]) == ["2024-07-02", "2024-07-01"]
    assert str(stations.local_date(np.datetime64("2024-01-02T04:30"))[0]) == "2024-01-01"


def test_a_station_without_a_place_keeps_utc():
    assert not Stations.unplaced(["A"]).take([0]).utc_offset(np.datetime64("2024-07-02")).any()


@pytest.mark.parametrize("zone", ["America/New_Yrok", "../etc/UTC", "America/"])
def test_a_mistyped_time_zone_is_refused(read, zone):
    with pytest.raises(InputError, match=r"line 2, column Time Zone: .* is not an IANA time zone"):
        read(f"{ZONED}A,41,-74,{zone}")


def test_a_column_of_abbreviations_does_not_stop_a_list_that_was_read_before(read, caplog):
    assert read(ZONED + "A,47,-122,PST\nB,41,-74,-5").timezones == ()
    assert "line 2, column Time Zone: 'PST' is not an IANA time zone" in caplog.text


def test_too_many_stations(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STATIONS", 1)
    with pytest.raises(LimitError, match="limit of 1 stations"):
        read(HEADER + "A,1,2,3\nB,1,2,3")


def test_the_uwme_network():
    path = shared("pairs/uwme_2004_stations.csv")
    stations = read_stations(path)
    assert list(stations.ids) == [line.split(",")[0] for line in path.read_text().split()[1:]]
    assert stations.latitude[stations.ids.index("KSEA")] == pytest.approx(47.45, abs=0.02)
    assert np.nanmin(stations.elevation) > -500
