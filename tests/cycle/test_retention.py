import os
import time

from bmacop.cycle.retention import prune
from bmacop.cycle.run import forecast_run
from bmacop.cycle.summaries import is_withdrawn
from bmacop.cycle.withdrawing import withdraw
from bmacop.store.editions import Edition
from bmacop.store.scores import Target
from bmacop.times import DAY


def test_forecasts_are_kept_unless_the_settings_say_otherwise(landed):
    runs = [landed.init - days * DAY for days in (20, 9, 1)]
    for run in runs:
        forecast_run(landed.site, run)
    forecasts = landed.site.archive.forecasts
    history = sorted(landed.site.archive.root.glob("[eo]*/**/*.nc"))

    assert prune(landed.site) == 0
    assert prune(landed.with_settings(retention={"forecast_days": 10}).site) == 1
    assert forecasts.runs() == runs[1:]
    assert history
    assert all(path.exists() for path in history)


def test_only_abandoned_scratch_files_go(landed):
    root = landed.site.archive.root
    landed.site.archive.work.save("job", "old", {"x": 1})
    landed.site.archive.work.save("job", "fresh", {"x": 1})
    killed = root / "observations" / ".2024-03.nc.0123.partial"
    killed.touch()
    for path in (killed, root / "work" / "job" / "old.npz"):
        os.utime(path, (0, 0))

    assert prune(landed.site) == 2
    assert landed.site.archive.work.names("job") == ["fresh"]
    assert not killed.exists()


def test_only_models_unused_for_over_a_year_go(landed):
    folder = landed.site.archive.root / "models" / "999h"
    folder.mkdir(parents=True)
    for name, days in (("old", 401), ("recent", 399)):
        (folder / f"{name}.nc").touch()
        os.utime(folder / f"{name}.nc", (time.time() - days * 86400,) * 2)
    prune(landed.site)
    assert [path.stem for path in folder.iterdir()] == ["recent"]


def test_a_reissued_run_that_retention_deleted_does_not_pass_for_withdrawn(landed):
    site, target = landed.site, Target(landed.init + DAY, 24)
    forecasts = site.archive.forecasts
    forecasts.note_archived(landed.init, 1)
    withdraw(site, Edition(landed.init, 1), "wrong input")
    assert is_withdrawn(site, target)
    forecasts.note_archived(landed.init, 2)
    assert not is_withdrawn(site, target)  # So the scores of r2 are kept.
