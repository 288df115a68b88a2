"""Station lists, past forecasts and observations, as people save, type or compute them."""

from bmacop.ingest.tables.pairs import as_observed, as_pairs, read_pairs
from bmacop.ingest.tables.stations import as_stations, read_stations
from bmacop.ingest.tables.writer import write_csv

__all__ = ["as_observed", "as_pairs", "as_stations", "read_pairs", "read_stations", "write_csv"]
