"""What is known of each public ensemble: where it is published, when, and how far it reaches."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PublicEnsemble:
    roots: tuple[str, ...]
    """Servers with the same GRIB files, in the order in which they are asked."""
    members: tuple[str, ...]
    """In the order of their numbers. The control is 0."""
    exchangeable: tuple[str, ...]
    horizons: Mapping[int, int]
    """The last forecast hour of each run, by the hour at which it starts."""
    last_three_hourly_step: int
    """Later steps are six hours apart."""
    attribution: str
    collection: str
    """The id of its Icechunk archive in dynamical.org's STAC catalogue."""
    archived_run_hours: tuple[int, ...]
    archived_within_hours: float
    """By when a run is usually in that archive, with half an hour to spare."""
    tile: tuple[int, int]
    """The rows and columns of a chunk of that archive."""
    first_chunk_hours: int
    """The last forecast hour in a run's first chunk."""
    chunk_bytes: float
    """The publisher's estimate of a chunk's compressed size."""

    @property
    def zarr_url(self) -> str:
        return f"https://stac.dynamical.org/{self.collection}/collection.json"


# The bucket on AWS refuses about half of all requests. Google's copy can be 40 minutes behind.
_ECMWF_ROOTS = (
    "https://storage.googleapis.com/ecmwf-open-data",
    "https://ecmwf-forecasts.s3.eu-central-1.amazonaws.com",
)
_ECMWF_MEMBERS = ("control", *(f"p{number:02}" for number in range(1, 51)))
_ECMWF_CREDIT = (
    "ensemble forecasts © European Centre for Medium-Range Weather Forecasts (ECMWF),"
    " from ECMWF open data, under CC BY 4.0"
)

PUBLIC_ENSEMBLES = {
    "gefs": PublicEnsemble(
        roots=("https://noaa-gefs-pds.s3.amazonaws.com",),
        members=("gec00", *(f"gep{number:02}" for number in range(1, 31))),
        exchangeable=("gep*",),
        horizons={0: 840, 6: 384, 12: 384, 18: 384},
        last_three_hourly_step=240,
        attribution="Global Ensemble Forecast System (GEFS) of NOAA NWS NCEP",
        collection="noaa-gefs-forecast-35-day",
        archived_run_hours=(0,),
        archived_within_hours=7.5,
        tile=(17, 16),
        first_chunk_hours=189,
        chunk_bytes=0.3e6,
    ),
    "ecmwf": PublicEnsemble(
        roots=_ECMWF_ROOTS,
        members=_ECMWF_MEMBERS,
        exchangeable=("p*",),
        horizons={0: 360, 6: 144, 12: 360, 18: 144},
        last_three_hourly_step=144,
        attribution=f"IFS {_ECMWF_CREDIT}",
        collection="ecmwf-ifs-ens-forecast-15-day-0-25-degree",
        archived_run_hours=(0,),
        archived_within_hours=9.25,
        tile=(32, 32),
        first_chunk_hours=360,
        chunk_bytes=3.5e6,
    ),
    "aifs": PublicEnsemble(
        roots=_ECMWF_ROOTS,
        members=_ECMWF_MEMBERS,
        exchangeable=("p*",),
        horizons=dict.fromkeys((0, 6, 12, 18), 360),
        last_three_hourly_step=0,
        attribution=f"AIFS {_ECMWF_CREDIT}",
        collection="ecmwf-aifs-ens-forecast",
        archived_run_hours=(0, 6, 12, 18),
        archived_within_hours=8.0,
        tile=(32, 32),
        first_chunk_hours=360,
        chunk_bytes=2.5e6,
    ),
}
