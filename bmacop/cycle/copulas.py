"""Until its callers have moved to `bmacop.cycle.forecaster`."""

from bmacop.bma import Period
from bmacop.copula import Dependence
from bmacop.cycle.forecaster import SiteForecaster, prepare
from bmacop.cycle.site import Site
from bmacop.times import Time


def period_of(site: Site, init_time: Time) -> Period:
    return SiteForecaster(site, site.members_of(init_time)).copula_period(init_time)


def refresh_copula(site: Site, init_time: Time, *, force: bool = False) -> Dependence:
    return prepare(site, init_time)
