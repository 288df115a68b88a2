"""Drawing and scoring every case, with only a batch of samples in memory at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from bmacop import verify
from bmacop.arrays import Bools, Floats, Ints
from bmacop.backtest.hindcast import Hindcast
from bmacop.backtest.progress import progress
from bmacop.backtest.table import Run, Table
from bmacop.compiled import map_in_threads
from bmacop.copula import Coherence
from bmacop.verify.ensembles import score_ensembles

_BATCH_VALUES = 2**23  # 32 MB of samples for each coherence


@dataclass(frozen=True)
class _Shard:
    """Some stations of one run. They are drawn with all the run's leads, wanted or not."""

    run: Run
    stations: Ints
    wanted: Bools  # (S, L)

    def places(self) -> Ints:
        """The lead, station and time of each wanted case: (3, B)."""
        rows, leads = np.nonzero(self.wanted)
        return np.stack([self.run.leads[leads], self.stations[rows], self.run.times[leads]])

    def draw(self, hindcast: Hindcast, coherences: Sequence[Coherence]) -> dict[Coherence, Floats]:
        """The wanted cases' samples: (B, V, N)."""
        drawn = hindcast.samples(self.run, self.stations, coherences, hindcast.options)
        cases = slice(None) if self.wanted.all() else self.wanted.ravel()  # a slice copies nothing
        return {
            name: values.reshape(-1, *values.shape[2:])[cases] for name, values in drawn.items()
        }


def scale_of(hindcast: Hindcast, scored: Bools) -> verify.Scale:
    """The mean and standard deviation of the test period's observations, as in the paper."""
    observed = np.where(scored.any(axis=0), hindcast.table.observed, np.nan)
    return verify.Scale.of(np.moveaxis(observed, 0, -1))


def score_all(
    hindcast: Hindcast, scored: Bools, scale: verify.Scale, coherences: Sequence[Coherence]
) -> xr.Dataset:
    """`verify.score_cases` for the cases in `scored` (L, V, S, T), in the order of their runs.

    The samples of the first coherence are the forecast named `copula`.
    """
    batch_size = max(_BATCH_VALUES // (scored.shape[1] * hindcast.options.samples), 1)
    batches = list(_in_batches(_shards(hindcast.table, scored, batch_size), batch_size))
    scores = map_in_threads(partial(_score, hindcast, scored, scale, coherences), batches)
    return verify.concat_cases(progress(scores, len(batches), "sampling and scoring"))


def _shards(table: Table, scored: Bools, batch_size: int) -> Iterator[_Shard]:
    for run in table.runs:
        in_run = np.asarray(scored[run.leads, :, :, run.times].any(axis=1)).T  # (S, L)
        active = np.flatnonzero(in_run.any(axis=1))
        size = max(batch_size // len(run.leads), 1)
        for start in range(0, len(active), size):
            stations = active[start : start + size]
            yield _Shard(run, stations, in_run[stations])


def _in_batches(shards: Iterator[_Shard], size: int) -> Iterator[list[_Shard]]:
    """Scoring has a cost for each call, so the runs of a small network are scored together."""
    batch: list[_Shard] = []
    count = 0
    for shard in shards:
        if batch and count + shard.wanted.sum() > size:
            yield batch
            batch, count = [], 0
        batch.append(shard)
        count += int(shard.wanted.sum())
    yield batch


def _score(
    hindcast: Hindcast,
    scored: Bools,
    scale: verify.Scale,
    coherences: Sequence[Coherence],
    batch: list[_Shard],
) -> xr.Dataset:
    table = hindcast.table
    drawn = [shard.draw(hindcast, coherences) for shard in batch]
    leads, stations, times = np.hstack([shard.places() for shard in batch])
    members = table.ensemble[leads, :, stations, times]
    mixtures = [
        hindcast.case_margins(v, leads, stations, times).mixture for v in range(scored.shape[1])
    ]
    cases = verify.score_cases(
        np.where(scored[leads, :, stations, times], table.observed[:, stations, times].T, np.nan),
        members,
        mixtures,
        {
            "copula" if name == coherences[0] else name: _joined(
                [samples[name] for samples in drawn]
            )
            for name in coherences
        },
        variables=table.variables,
        station=[table.stations.ids[station] for station in stations],
        valid_time=table.valid_time[times],
        lead_hours=table.lead_hours[leads],
        scale=scale,
        seed=hindcast.options.seed,
    )
    if len(table.ensembles) == 1:
        return cases
    weights = [mixture.weights for mixture in mixtures]
    return cases.assign(score_ensembles(cases, members, weights, table.ensembles))


def _joined(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
