"""Made-up ASOS reports whose daily values are known."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from bmacop.ingest.reports.flags import REJECTIONS
from bmacop.ingest.reports.read import read_daily

START = datetime(2021, 3, 14, tzinfo=UTC)
FIRST_DAY, SECOND_DAY = "2021-03-15T00:00", "2021-03-16T00:00"


@dataclass(frozen=True)
class Report:
    time: datetime
    temperature: float
    knots: int
    pressure: float | None
    hundredths: int | None = None
    weather: str = ""
    remarks: str = ""
    system: str = "AO2"
    station: str = "KXYZ"
    gust: int | None = None
    dew_point: float = -20.0

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def metar(self):
        wind = f"180{self.knots:02}{f'G{self.gust:02}' if self.gust else ''}KT"
        groups = [
            f"{self.station} {self.time:%d%H%M}Z {wind} 10SM {self.weather} OVC020",
            f"{degrees(self.temperature)}/{degrees(self.dew_point)} A2992 RMK {self.system}",
            "" if self.pressure is None else f"SLP{round(self.pressure * 10) % 1000:03}",
            "" if self.hundredths is None else f"P{self.hundredths:04}",
            f"T{tenths(self.temperature)}{tenths(self.dew_point)} {self.remarks}",
        ]
        return " ".join(" ".join(groups).split())


def degrees(celsius):
    return f"{'M' if round(celsius) < 0 else ''}{abs(round(celsius)):02}"


def tenths(celsius):
    return f"{int(celsius < 0)}{round(abs(celsius) * 10):03}"


def hourly(days=2, *, minute=53, start=START, station="KXYZ"):
    """Each day runs from 5 to 15 degC and 3 to 14 knots, and ends at 10 degC and 1012.3 hPa."""
    return [
        Report(
            time=start + timedelta(hours=hour, minutes=minute),
            temperature=round(10 + 5 * math.sin((hour + 1) * math.pi / 12), 1),
            knots=3 + hour % 12,
            pressure=1010 + hour % 24 / 10,
            station=station,
        )
        for hour in range(24 * days)
    ]


def special(after, minutes, **changes):
    return after.but(time=after.time + timedelta(minutes=minutes), pressure=None).but(**changes)


def mesonet_csv(reports, columns=("tmpf", "sknt", "p01i", "mslp", "metar")):
    """As the service writes it: no leading K, and zero wherever the text has no rain group."""
    lines = [",".join(["station", "valid", *columns])]
    for report in sorted(reports, key=lambda report: report.time):
        cells = {
            "tmpf": f"{report.temperature * 1.8 + 32:.2f}",
            "tmpc": f"{report.temperature:.2f}",
            "dwpf": f"{report.dew_point * 1.8 + 32:.2f}",
            "gust": f"{report.gust:.2f}" if report.gust else "M",
            "sknt": f"{report.knots:.2f}",
            "sped": f"{report.knots * 1.15078:.3f}",
            "p01i": "T" if report.hundredths == 0 else f"{(report.hundredths or 0) / 100:.2f}",
            "p01m": f"{(report.hundredths or 0) * 0.254:.3f}",
            "mslp": "M" if report.pressure is None else f"{report.pressure:.2f}",
            "wxcodes": report.weather or "M",
            "metar": report.metar,
        }
        where_and_when = [report.station.removeprefix("K"), f"{report.time:%Y-%m-%d %H:%M}"]
        lines.append(",".join([*where_and_when, *(cells[column] for column in columns)]))
    return "\n".join(lines) + "\n"


def outcomes(*paths, **options):
    """{valid time: {variable: its value, or else its flag}} for files of one station."""
    table = read_daily(paths, **options)
    assert table["station"].nunique() <= 1
    assert (table["value"].isna() == table["flag"].isin(REJECTIONS)).all()
    days = {}
    for row in table.itertuples():
        days.setdefault(f"{row.valid_time:%Y-%m-%dT%H:%M}", {})[row.variable] = (
            row.flag or row.value
        )
    return days
