"""A file that holds no reports, however large, costs little and spoils nothing else."""

import base64
import gzip
import random
import tracemalloc

import pytest

from bmacop.config import load_settings
from bmacop.errors import InputError
from bmacop.ingest.feeds import fetch_observations, report_files
from bmacop.ingest.reports import read
from bmacop.stations import Stations
from bmacop.times import parse_time
from tests.support.reports import FIRST_DAY, hourly, mesonet_csv, outcomes

MB = 1024**2
REPORTS = mesonet_csv(hourly())


def bomb(filler, opening=b""):
    """Half a gigabyte once unpacked."""
    return gzip.compress(opening) + gzip.compress(filler * (4 * MB // len(filler))) * 128


JUNK = {
    "blank lines": (lambda: bomb(b"\n"), "lines that are blank"),
    "blank lines after reports": (lambda: bomb(b" \r", REPORTS.encode()), "lines that are blank"),
    "one endless line": (lambda: bomb(b"x"), "without a number"),
    "one report over and over": (lambda: bomb(f"{hourly()[0].metar}\n".encode()), "100 times"),
    "plain empty rows": (
        lambda: b"station,valid,tmpf\n" + b",,\n" * 4 * MB,
        "lines that are blank",
    ),
    "plain noise": (
        lambda: base64.encodebytes(random.Random(0).randbytes(MB)) * 40,
        "does not begin",
    ),
}


@pytest.mark.parametrize("kind", JUNK)
def test_junk_is_refused_in_little_memory(tmp_path, kind):
    make, complaint = JUNK[kind]
    (tmp_path / "junk").write_bytes(make())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"junk: .*{complaint}"):
            read.read_daily([tmp_path / "junk"])
        assert tracemalloc.get_traced_memory()[1] < 30 * MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_large_file_of_reports_is_read(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr("bmacop.ingest.tables.text._CHUNK_BYTES", 1000)
    monkeypatch.setattr("bmacop.ingest.tables.text._OPENING_BYTES", 1000)
    monkeypatch.setattr("bmacop.ingest.tables.text._LARGE_BYTES", 3000)
    (tmp_path / "large").write_bytes(gzip.compress(REPORTS.replace("XYZ,", "Zü,").encode(encoding)))
    assert outcomes(tmp_path / "large")[FIRST_DAY]["tmax"] == 15


def test_a_refused_file_is_named_until_it_is_gone_and_the_others_are_read(
    tmp_path, monkeypatch, caplog
):
    (tmp_path / "bmacop.toml").write_text("[observations]\nsource = 'files'\npath = 'reports'")
    (tmp_path / "reports").mkdir()
    (tmp_path / "reports" / "asos.csv").write_text(REPORTS)
    junk = tmp_path / "reports" / "junk.gz"
    junk.write_bytes(bomb(b"\n"))
    settings, day = load_settings(tmp_path / "bmacop.toml"), parse_time(FIRST_DAY)
    opened, read_lines = [], read.read_lines
    monkeypatch.setattr(
        read, "read_lines", lambda path, **how: opened.append(path) or read_lines(path, **how)
    )
    for _ in range(2):
        assert (
            fetch_observations(settings, Stations.unplaced(["KXYZ"]), day, day)["value"].count()
            == 6
        )
    assert opened.count(junk) == 1
    assert f"Skipped {junk}: holds over a million lines" in caplog.text
    assert list(report_files.refused(settings)) == [str(junk)]
    junk.write_text(REPORTS)
    assert str(junk) in report_files.spans(settings)
    assert not report_files.refused(settings)
