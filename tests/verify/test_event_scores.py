import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bmacop.events import evaluation, parse_event
from bmacop.times import DAY, parse_time
from bmacop.verify.events import EventCases, EventTally, ObservedRun, event_cases

START = parse_time("2023-01-01T00:00Z")


def run_of(observed, **samples):
    """`observed` is (station, day), and the same for every variable."""
    first = next(iter(samples.values()))
    return ObservedRun(
        [START + day * DAY for day in range(first.shape[1])],
        dict.fromkeys(samples, np.array(observed, float)),
        lambda name, rows, days: samples[name][rows, days],
        first.shape[2],
    )


def in_step(stations, days):
    """Sorted samples that are the same everywhere, half of them negative."""
    return np.broadcast_to(np.linspace(-1, 1, 4000), (stations, days, 4000))


@pytest.mark.parametrize(
    ("text", "independent"),
    [
        ("tmin < 0 and tmax < 0", 1 / 4),
        ("every_day(tmin < 0)", 1 / 8),
        ("any_station(tmin < 0)", 15 / 16),
        ("-1 <= tmin < 0", 1 / 2),
    ],
)
def test_independence_keeps_the_margins_and_cuts_every_tie(text, independent):
    run = run_of(-np.ones((4, 3)), tmin=in_step(4, 3), tmax=in_step(4, 3))
    (joint, apart), outcome = event_cases(parse_event(text), run, 2)
    assert (joint == 0.5).all()
    assert_allclose(apart, independent, atol=0.025)
    assert (outcome == 1).all()


def test_an_event_over_days_counts_once_and_needs_every_day():
    run = run_of([[1, -1, 1], [1, np.nan, -1], [1, 1, 1]], tmin=in_step(3, 3))
    event = parse_event("any_day(tmin < 0)")
    assert event_cases(event, run, 0) is event_cases(event, run, 1) is None
    probability, outcome = event_cases(event, run, 2)
    assert_array_equal(outcome, [1, np.nan, 0])
    assert_array_equal(probability[0], [0.5, np.nan, 0.5])


def test_an_event_over_stations_is_verified_on_those_that_reported():
    samples = in_step(3, 1) + np.array([0.5, -9, 9])[:, None, None]
    run = run_of([[2], [np.nan], [3]], tmin=samples)
    probability, outcome = event_cases(parse_event("any_station(tmin < 0)"), run, 0)
    assert (probability.tolist(), outcome.tolist()) == ([[0.25], [0.25]], [0])


def test_a_day_without_a_gust_report_is_not_taken_for_a_weak_gust():
    run = run_of([[0]], gust_max=5 + 4 * in_step(1, 1))
    for text, expected in {"gust_max > 8": (0.125, 0), "gust_max > 3": (1, 1)}.items():
        probability, outcome = event_cases(parse_event(text), run, 0)
        assert (probability[0, 0], outcome[0]) == expected


def test_samples_are_read_in_blocks_whose_size_changes_nothing(monkeypatch):
    samples = np.random.default_rng(0).normal(size=(40, 2, 50))
    observed = samples[..., 0].copy()
    observed[5:30] = np.nan
    run, event = run_of(observed, tmin=samples), parse_event("total(tmin - station_mean(tmin)) > 1")
    whole, sizes = event_cases(event, run, 1), []

    def read(name, rows, days):
        sizes.append(rows.stop - rows.start)
        return samples[rows, days]

    monkeypatch.setattr(evaluation, "_VALUES_IN_A_BLOCK", 300)
    parts = event_cases(event, ObservedRun(run.valid_times, run.observed, read, 50), 1)
    assert_array_equal(parts.probability, whole.probability)
    assert max(sizes) == 3


def tally_of(probability, outcome, leads=(24,)):
    """From arrays of (day, station). Independence always says one half."""
    tally, stations = EventTally("e"), [f"S{row}" for row in range(outcome.shape[1])]
    for day, (stated, happened) in enumerate(zip(probability, outcome, strict=True)):
        cases = EventCases(np.stack([stated, np.full_like(stated, 0.5)]), happened)
        for lead in leads:
            tally.add(cases, stations, START + day * DAY, lead)
    return tally


def test_scores_by_hand():
    probability = np.array([[0.75, 0.3], [0.75, 0.0], [0.25, 1.0]])
    tally = tally_of(probability, np.array([[1, 0], [0, 0], [0, np.nan]]), leads=(24, 48))
    scores = tally.scores(lead_hours=48)
    assert (scores.cases, scores.frequency) == (5, 0.2)
    # The first station's frequency is 1/3, with the errors (4 + 1 + 1) / 9 times 3/2.
    assert scores.brier == pytest.approx(
        {"copula": 0.1555, "independence": 0.25, "climatology": 0.2}
    )
    assert scores.skill["climatology"].value == pytest.approx(1 - 0.1555 / 0.2)
    assert scores.reliability["copula"][:, 7].tolist() == [2, 0.75, 0.5]
    assert scores.reliability["copula"][0].tolist() == [1, 0, 1, 1, 0, 0, 0, 2, 0, 0]
    assert tally.scores(after=START).cases == 6
    assert np.isnan(EventTally("e").scores().skill["independence"].value)


def test_knowing_the_stations_and_the_seasons_is_no_skill():
    days = np.arange(730)[:, None]
    probability = np.linspace(0.25, 0.75, 30) + 0.2 * np.sin(2 * np.pi * days / 365)
    outcome = (np.random.default_rng(0).random(probability.shape) < probability).astype(float)
    skill = tally_of(probability, outcome).scores().skill
    assert abs(skill["climatology"].value) < 0.005
    assert skill["independence"].low > 0.1
