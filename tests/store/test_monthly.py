import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.reports.flags import FLAGS, Flag
from bmacop.store import netcdf
from bmacop.store.archive import Archive
from bmacop.store.damage import damaged_files
from bmacop.store.ensembles import Ensembles
from bmacop.store.monthly import Axes
from bmacop.store.observations import ACCEPTED, NO_ENTRY, Observations
from bmacop.times import DAY, parse_time
from tests.support.damage import zero_values

NAN = np.nan
DAYS = parse_time("2024-01-30") + DAY * np.arange(4)
AWKWARD_IDS = ("06660", "../up", "Zürich:1 *")


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)


def test_members_come_back_by_label_across_months(archive):
    values = np.arange(24.0).reshape(3, 4, 2)
    archive.ensembles.add(48, Axes(AWKWARD_IDS, DAYS, ["a", "b"]), {"tmax": values})

    wanted = Axes([AWKWARD_IDS[2], "new", AWKWARD_IDS[0]], DAYS[1:], ["b", "c"])
    found = archive.ensembles.read(48, ["tmax", "precip"], wanted)
    assert_array_equal(found["tmax"][[0, 2], :, 0], values[[2, 0], 1:, 1])
    assert np.isnan(found["tmax"][1]).all()
    assert np.isnan(found["tmax"][..., 1]).all()
    assert np.isnan(found["precip"]).all()
    assert archive.ensembles.newest_run([24, 48]) == DAYS[-1] - 2 * DAY


def test_a_later_write_with_other_labels_loses_nothing(archive):
    archive.ensembles.add(24, Axes(["A"], DAYS[1:2], ["a"]), {"tmax": np.full((1, 1, 1), 1.0)})
    later = {"tmax": np.full((2, 2, 2), NAN), "tmin": np.full((2, 2, 2), 2.0)}
    archive.ensembles.add(24, Axes(["B", "A"], DAYS[:2], ["b", "a"]), later)

    found = archive.ensembles.read(24, ["tmax", "tmin"], Axes(["A"], DAYS[:2], ["a"]))
    assert_array_equal(found["tmax"].ravel(), [NAN, 1])
    assert_array_equal(found["tmin"].ravel(), [2, 2])


def observe(archive, values, flags):
    block = (np.array(each).reshape(1, 1, 4) for each in (values, flags))
    return archive.observations.add(["precip"], Axes(["A"], DAYS), *block)


def test_corrections_replace_but_a_partial_download_does_not(archive):
    gauge_out, incomplete = FLAGS.index(Flag.GAUGE_OUT), FLAGS.index(Flag.INCOMPLETE)
    assert observe(archive, [1, 2, 3, 4], [ACCEPTED] * 4) == 4
    assert observe(archive, [9, NAN, NAN, NAN], [ACCEPTED, NO_ENTRY, incomplete, gauge_out]) == 2

    assert_array_equal(archive.observations.read(["precip"], ["A"], DAYS).ravel(), [9, 2, 3, NAN])
    flags = archive.observations.read_flags(["precip"], ["A"], DAYS).ravel()
    assert_array_equal(flags, [ACCEPTED, ACCEPTED, ACCEPTED, gauge_out])
    assert archive.observations.newest() == DAYS[2]


def test_storing_the_same_again_rewrites_no_file(archive):
    observe(archive, [1.1, 2, 3, 4], [ACCEPTED] * 4)
    before = [path.stat().st_ino for path in sorted(archive.root.rglob("*.nc"))]
    assert observe(archive, [1.1, 2, 3, 4], [ACCEPTED] * 4) == 0
    assert [path.stat().st_ino for path in sorted(archive.root.rglob("*.nc"))] == before


def test_a_newer_format_is_refused_by_name_and_left_untouched(archive):
    observe(archive, [1, 2, 3, 4], [ACCEPTED] * 4)
    path = archive.root / "observations" / "2024-01.nc"
    with netCDF4.Dataset(path, "a") as file:
        file.bmacop_format = 2
    content = path.read_bytes()
    with pytest.raises(UnsupportedError, match=r"2024-01\.nc: archive format 2 is unknown"):
        observe(archive, [5, 6, 7, 8], [ACCEPTED] * 4)
    assert path.read_bytes() == content


def test_a_damaged_file_is_named_and_not_overwritten(archive):
    observe(archive, [1, 2, 3, 4], [ACCEPTED] * 4)
    path = archive.root / "observations" / "2024-01.nc"
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match=r"2024-01\.nc: damaged"):
        observe(archive, [5, 6, 7, 8], [ACCEPTED] * 4)
    assert path.stat().st_size == 3000


def test_a_damaged_month_costs_only_itself_and_is_joined_once_restored(archive, caplog):
    observe(archive, [1, 2, 3, 4], [ACCEPTED] * 4)
    path = archive.root / "observations" / "2024-01.nc"
    backup = path.read_bytes()
    zero_values(path, "precip")
    damaged = path.read_bytes()
    archive.observations = Observations(path.parent, False, skip_damaged=True)

    def stored():
        return archive.observations.read(["precip"], ["A"], DAYS).ravel()

    assert_array_equal(stored(), [NAN, NAN, 3, 4])
    assert_array_equal(stored(), [NAN, NAN, 3, 4])
    assert caplog.text.count(f"{path}: damaged") == 1
    assert [each.name for each in damaged_files(archive.root)] == ["observations/2024-01.nc"]

    observe(archive, [NAN, 9, NAN, NAN], [NO_ENTRY, ACCEPTED, NO_ENTRY, NO_ENTRY])
    assert_array_equal(stored(), [NAN, 9, 3, 4])
    assert path.read_bytes() == damaged

    observe(archive, [NAN] * 4, [NO_ENTRY, FLAGS.index(Flag.GAUGE_OUT), NO_ENTRY, NO_ENTRY])
    path.write_bytes(backup)
    assert_array_equal(stored(), [1, NAN, 3, 4])
    archive.observations.add(["precip"], Axes(["B"], DAYS[:1]), *np.zeros((2, 1, 1, 1)))
    assert_array_equal(stored(), [1, NAN, 3, 4])
    assert sorted(each.name for each in path.parent.glob("*.nc")) == ["2024-01.nc", "2024-02.nc"]
    assert damaged_files(archive.root) == []


def test_a_rewritten_month_keeps_what_this_release_does_not_know(archive):
    archive.ensembles.add(24, Axes(["A"], DAYS[1:2], ["a"]), {"tmax": np.ones((1, 1, 1))})
    path = archive.root / "ensembles" / "024h" / "2024-01.nc"
    with netCDF4.Dataset(path, "a") as file:
        file.licence = "CC BY 4.0"
        file["tmax"].comment = "at 2 m"
        file.createDimension("depth", 2)
        soil = file.createVariable("soil", "i2", ("depth", "valid_time", "station"), fill_value=-9)
        soil.scale_factor = 0.5
        soil[:] = [[[1.5]], [[2.5]]]
        file.createVariable("snow", "f4", ("station", "valid_time", "member"))[:] = 7
        file.createVariable("owner", str, ("station",))[0] = "the airport"
        file.createGroup("extra").createVariable("level", "f8")[...] = 3
    archive.ensembles.add(24, Axes(["B"], DAYS[:1], ["b"]), {"tmax": np.ones((1, 1, 1))})

    with netCDF4.Dataset(path) as file:
        assert (file.licence, file["tmax"].comment) == ("CC BY 4.0", "at 2 m")
        assert file["soil"][:, :, 0].tolist() == [[None, 1.5], [None, 2.5]]
        assert (file["snow"][0, 1, 0], file["snow"][:].count()) == (7, 1)
        assert file["owner"][:].tolist() == ["the airport", ""]
        assert file["extra/level"][...] == 3
    assert netcdf.verify(path)


def test_history_under_bare_names_is_found_under_the_ensembles_name(archive):
    def add(ensembles, members, day, value):
        values = {"tmax": np.full((1, 1, len(members)), value)}
        ensembles.add(24, Axes(["A"], DAYS[day : day + 1], members), values)

    add(archive.ensembles, ["m1", "m2"], 0, 1.0)
    add(archive.ensembles, ["own/m1"], 1, 2.0)  # The site had named tables for a day.
    names = {"m1": "own/m1", "m2": "own/m2"}
    named = Ensembles(archive.ensembles.folder, False, current_name=lambda m: names.get(m, m))
    wanted = Axes(["A"], DAYS[:2], ["own/m1", "own/m2", "gefs/m1"])
    assert named.members_around(DAYS[0] - DAY, [24]) == ("own/m1", "own/m2")
    assert_array_equal(named.read(24, ["tmax"], wanted)["tmax"][0], [[1, 1, NAN], [2, NAN, NAN]])
    add(named, ["gefs/m1"], 1, 3.0)
    assert_array_equal(named.read(24, ["tmax"], wanted)["tmax"][0], [[1, 1, NAN], [2, NAN, 3]])


def test_the_signature_follows_only_the_months_asked_for(archive):
    observations = archive.observations
    assert observations.first_month() is None
    observe(archive, [1, 2, 3, 4], [ACCEPTED] * 4)
    january, february = observations.signature(DAYS[:2]), observations.signature(DAYS[2:])
    observe(archive, [1, 2, 3, 5], [ACCEPTED] * 4)
    assert observations.signature(DAYS[:2]) == january
    assert observations.signature(DAYS[2:]) != february
    assert observations.first_month() == parse_time("2024-01-01")
