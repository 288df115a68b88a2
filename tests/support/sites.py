"""Small simulated installations, with their history already imported."""

import shutil
from dataclasses import dataclass, replace

from bmacop.cycle.history import import_pairs
from bmacop.cycle.site import Site
from bmacop.ingest.tables import read_pairs
from bmacop.simulate import SimulatedSite, write_site

LAST_INIT = "2024-03-12T00:00Z"


@dataclass(frozen=True)
class Installation:
    simulated: SimulatedSite
    site: Site

    @property
    def init(self):
        return self.simulated.last_init

    @property
    def config(self):
        return self.simulated.config

    def copy_to(self, folder):
        shutil.copytree(self.simulated.folder, folder)
        simulated = replace(self.simulated, folder=folder)
        return Installation(simulated, Site.open(simulated.config))

    def with_settings(self, **sections):
        """The same folder, seen through changed settings."""
        settings = self.site.settings
        changed = {n: getattr(settings, n).model_copy(update=new) for n, new in sections.items()}
        return replace(self, site=Site(settings.model_copy(update=changed)))

    def samples(self, init=None):
        with self.site.archive.forecasts.open(self.init if init is None else init) as forecast:
            return forecast.samples()


def install(folder, *, stations=3, days=50, members=4, lead_hours=(24, 48), **forecast):
    settings = {"forecast": {"samples": 200, "window": 20, **forecast}}
    simulated = write_site(
        folder,
        stations=stations,
        days=days,
        members=members,
        lead_hours=lead_hours,
        last_init=LAST_INIT,
        settings=settings,
    )
    site = Site.open(simulated.config)
    import_pairs(site, read_pairs(simulated.history))
    return Installation(simulated, site)


EARLY, LATE = ["m01", "m02"], ["m03", "m04"]


def two_ensembles(**keys):
    """The tables that make two ensembles of a site's four members, due at 6 and 12 hours."""
    shared = {"source": "files", "path": "runs/{init:%Y%m%d%H}/{member}.*", "settle_seconds": 0}
    shared |= {"min_members": 2, "catch_up_days": 0, **keys}
    return {
        "early": shared | {"members": EARLY, "deadline_hours": 6},
        "late": shared | {"members": LATE, "deadline_hours": 12},
    }
