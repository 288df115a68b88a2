import numpy as np
import pytest

from bmacop.ingest.fields import opening
from tests.support.forecast_files import ON_SMALL_GRID, cf_file, days_of


@pytest.fixture
def endless(tmp_path, monkeypatch):
    """HDF5 loops for ever on a global heap whose objects have been zeroed."""
    monkeypatch.setattr(opening, "_CPU_SECONDS", 3)
    path = cf_file(tmp_path / "f048.nc", [48], t2m=([5], {"units": "degC"}))
    data = bytearray(path.read_bytes())
    heap = data.index(b"GCOL") + 16
    data[heap : heap + 512] = bytes(512)
    path.write_bytes(data)
    return path


def test_a_file_that_hangs_the_library_is_named_and_costs_only_itself(endless, tmp_path, caplog):
    sound = cf_file(tmp_path / "f024.nc", [24], t2m=([7], {"units": "degC"}))
    values = days_of([endless, sound], ON_SMALL_GRID, ["t2m"], [24, 48])
    np.testing.assert_allclose(values.ravel(), [7, np.nan])
    assert f"{endless}: damaged file (reading it had not ended" in caplog.text
