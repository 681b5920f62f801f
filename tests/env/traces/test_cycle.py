"""The cycle that is found in a log, and the profile that is fitted to it."""

import json

import numpy as np
import pytest

from dispatch_env import (
    InputError,
    Trace,
    TraceSummary,
    load_trace,
    scenario_from_trace,
    summarise_trace,
)
from logs import written

pytestmark = pytest.mark.usefixtures("here")

DAY = 86_400
LEVELS = np.array([0.2, 0.6, 1.0, 2.2, 1.4, 0.6])  # the peak is from 12:00 to 16:00
MONDAY = 1_714_953_600  # 2024-05-06 00:00 UTC


def arrivals(days, daily=5000, levels=LEVELS, scv=1.0, period=DAY):
    """Return renewal arrivals from time 0, whose gaps are stretched by a profile."""
    slices = np.arange(np.ceil(days * DAY / period) * len(levels) + 1)
    work = np.cumsum(np.append(0, np.resize(levels / np.mean(levels), len(slices) - 1)))
    gaps = np.random.default_rng(0).gamma(1 / scv, scv / daily, int(daily * (days + 8)))
    positions = np.append(0, gaps.cumsum()) * len(levels) * DAY / period
    times = np.interp(positions[positions < work[-1]], work, slices) * period / len(levels)
    return times[times < days * DAY]


def dated(seconds):
    times = np.datetime64(MONDAY, "s") + (np.asarray(seconds) * 1e6).astype("m8[us]")
    return Trace(times, np.ones(len(times)))


def assert_levels(found, jobs, levels=LEVELS):
    """Each level has about jobs × level ÷ slices jobs, whose count is Poisson."""
    expected = np.repeat(levels, len(found) // len(levels))
    assert np.all(np.abs(found - expected) <= 4 * np.sqrt(expected * len(found) / jobs))


@pytest.mark.parametrize("days", [2, 2.5, 2.7, 10])
def test_the_levels_are_found_however_the_log_ends(days):
    profile = scenario_from_trace(dated(arrivals(days)), period="day").arrivals.profile
    assert (profile.period, len(profile.levels)) == (DAY, 6)
    assert_levels(profile.levels, 5000 * int(days))


@pytest.mark.parametrize("outage", [(1.5, 1.66), (1.4, 2.6), (1.55, 5.1), (1.3, 7.7)], ids=str)
def test_an_outage_changes_neither_the_levels_nor_the_gaps(outage):
    times = arrivals(outage[1] + 2)
    trace = dated(times[(times < outage[0] * DAY) | (times > outage[1] * DAY)])
    cycle, scenario = summarise_trace(trace).cycle, scenario_from_trace(trace, period="day")
    assert (cycle["outages"], scenario.arrivals.gaps.dist) == (1, "exponential")
    assert cycle["periods"] == pytest.approx(outage[0] + 2, abs=0.01)
    assert_levels(cycle["levels"], 15_000)
    assert scenario.load == pytest.approx(trace.load(scenario), rel=1e-5)


def test_nights_without_jobs_are_no_outages():
    levels = np.array([3.0, 0, 0])
    trace = dated(arrivals(5, levels=levels))
    cycle = summarise_trace(trace).cycle
    assert (cycle["outages"], cycle["trough"]["when"]) == (0, "08:00 to 00:00")
    assert_levels(cycle["levels"], 20_000, levels)
    assert scenario_from_trace(trace, period="day").arrivals.gaps.dist == "exponential"


@pytest.mark.parametrize("scv", [0.25, 3])
def test_the_gaps_are_fitted_without_the_cycle(scv):
    trace = dated(arrivals(8, scv=scv))
    error = np.sqrt((2 + 6 * scv) / len(trace))  # of a gamma distribution's variance
    assert scenario_from_trace(trace, period="day").arrivals.gaps.scv == pytest.approx(
        scv, rel=4 * error
    )
    plain = scenario_from_trace(trace).arrivals
    assert (plain.profile, plain.gaps.scv > scv + 0.5) == (None, True)


def test_a_busy_log_with_coarse_times_keeps_its_cycle_out_of_the_batches():
    trace = dated(arrivals(4, daily=30_000) // 60 * 60)
    fitted = scenario_from_trace(trace, period="day")
    assert_levels(fitted.arrivals.profile.levels, len(trace))
    assert fitted.load == pytest.approx(trace.load(fitted), rel=1e-5)
    mean, square = fitted.arrivals.batch_moments
    # Poisson counts of mean m × level, divided by the level, have the variance m ÷ level.
    assert square - mean**2 == pytest.approx(mean * np.mean(1 / LEVELS), rel=0.15)


def test_true_batches_are_kept():
    fitted = scenario_from_trace(dated(arrivals(4).repeat(3)), period="day").arrivals
    assert (fitted.batch_moments, fitted.gaps.dist) == ((3, 9), "exponential")
    assert_levels(fitted.profile.levels, 20_000)


def test_a_span_at_another_load_has_the_same_day():
    trace = dated(arrivals(8))
    start = (np.searchsorted(trace.arrivals, 2.5 * DAY) + 0.5) / len(trace)
    part = trace.span(start, 1)
    rescaled = part.at_load(0.5, "two-servers")
    cycle = summarise_trace(rescaled).cycle
    assert cycle["period"] == pytest.approx(DAY * rescaled.duration / part.duration)
    assert (cycle["starts_at"], cycle["peak"]["start"]) == ("12:00", 0)
    assert cycle["peak"]["when"] == "12:00 to 16:00"
    assert_levels(cycle["levels"], 25_000, np.roll(LEVELS, -3))


def iso(seconds):
    return str(np.datetime64(MONDAY + seconds, "s"))


@pytest.mark.parametrize(
    ("spell", "options", "expected"),
    [
        (iso, {}, (DAY, "12:00 to 16:00", None)),
        (iso, {"timezone": "Asia/Tokyo"}, (DAY, "12:00 to 16:00", "Asia/Tokyo")),
        (lambda t: f"{iso(t)}+02:00", {}, (DAY, "10:00 to 14:00", "UTC")),
        (lambda t: MONDAY + t, {"timezone": "Asia/Tokyo"}, (DAY, "21:00 to 01:00", "Asia/Tokyo")),
        (lambda t: (MONDAY + t) * 1000, {"time_unit": "ms"}, (DAY, "12:00 to 16:00", "UTC")),
        (lambda t: (MONDAY + t) * 1000, {}, (1000 * DAY, "12:00 to 16:00", "UTC")),
        (lambda t: t / 60, {"time_unit": "min"}, (DAY, None, None)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*milliseconds since 1970")
def test_the_day_and_its_times_are_those_of_the_log(spell, options, expected):
    rows = "".join(f"{spell(int(time))},1\n" for time in arrivals(4, daily=1000))
    cycle = summarise_trace(load_trace(written(f"arrival,size\n{rows}"), **options)).cycle
    assert (cycle["period"], cycle["peak"]["when"], cycle["timezone"]) == expected


@pytest.mark.parametrize(
    ("comments", "when"),
    [
        (f"; UnixStartTime: {MONDAY}\n; TimeZoneString: Asia/Tokyo", "22:00 to 02:00"),
        (f"; UnixStartTime: {MONDAY}\n; TimeZoneString: ../nowhere", "13:00 to 17:00"),
        ("; UnixStartTime: -1", None),
    ],
)
def test_swf_counts_seconds_from_the_date_in_its_comments(comments, when):
    times = arrivals(4, daily=1000) + 3600
    rows = "".join(f"{n + 1} {time:.0f} 0 5{' -1' * 14}\n" for n, time in enumerate(times))
    cycle = summarise_trace(written(f"{comments}\n{rows}")).cycle
    assert (cycle["period"], cycle["peak"]["when"]) == (DAY, when)


def test_a_week_has_its_weekend():
    levels = np.array([1.2, 1.2, 1.8, 1.2, 1.2, 0.3, 0.1])
    trace = dated(arrivals(24, daily=1000, levels=levels, period=7 * DAY))
    cycle = summarise_trace(trace, period="Week").cycle
    assert (cycle["period"], cycle["peak"]["when"]) == (7 * DAY, "Wed 00:00 to Thu 00:00")
    assert_levels(cycle["levels"], 21_000, levels)


def test_a_length_needs_no_unit():
    times = arrivals(4) / 3600
    profile = scenario_from_trace(Trace(times, np.ones(len(times))), period=24).arrivals.profile
    assert profile.period == 24
    assert_levels(profile.levels, 20_000)


def test_fewer_jobs_get_fewer_levels():
    smooth = 1 - 0.8 * np.cos(np.linspace(0, 2 * np.pi, 480))
    cycles = [summarise_trace(dated(arrivals(5, n, smooth))).cycle for n in (60, 20_000)]
    assert len(cycles[0]["levels"]) <= 8 < 16 <= len(cycles[1]["levels"])


@pytest.mark.parametrize(
    ("trace", "reason"),
    [
        (Trace(np.arange(0, 5 * DAY, 1000), np.ones(432)), "no known unit"),
        (dated(arrivals(1.5)), "covers 1.5 days"),
        (dated(np.append(arrivals(1), 30 * DAY)), "Without its outages"),
        (dated(arrivals(20, daily=50) // DAY * DAY), "too few arrival times"),
        (dated(np.arange(0, 9 * DAY, 420)), "by chance"),
        (dated(np.sqrt(np.linspace(0, 9, 30_000)) * DAY), "by chance"),
        (dated([0, 60, 3 * DAY]), "by chance"),
    ],
)
def test_a_log_without_a_cycle_says_why(trace, reason):
    summary = summarise_trace(trace)
    assert (summary.cycle, reason in summary.why_no_cycle) == (None, True)
    assert scenario_from_trace(trace, period="day") == scenario_from_trace(trace)


@pytest.mark.parametrize("spell", [0.02, 0.5], ids=["bursts", "drift"])
def test_bursts_and_drift_are_seldom_taken_for_a_cycle(spell):
    random, logs, found = np.random.default_rng(0), 300, 0
    for days in random.uniform(2, 8, logs):
        ends = np.append(0, random.exponential(spell, 1000).cumsum())
        work = np.append(0, np.cumsum(np.diff(ends) * random.gamma(4, size=1000)))
        times = np.interp(random.uniform(0, np.interp(days, ends, work), 3000), work, ends)
        found += summarise_trace(Trace(times, np.ones(3000)), period=1).cycle is not None
    assert found <= 0.01 * logs + 3 * np.sqrt(0.01 * logs)


def test_any_small_log_has_a_summary_and_a_scenario():
    random = np.random.default_rng(0)
    for _ in range(300):
        gaps = random.lognormal(0, random.uniform(0, 5), random.integers(2, 300))
        times = np.append(np.round(gaps.cumsum(), random.integers(0, 3)), -1)
        trace = Trace(times, np.ones(len(times)))
        period = random.choice([1e-300, 1e300, 1, 2, trace.duration / 2, trace.duration / 7.3])
        summary = summarise_trace(trace, period=period)
        json.dumps(summary.to_dict(), allow_nan=False)
        profile = scenario_from_trace(trace, period=period).arrivals.profile
        assert (profile is None) == (summary.cycle is None) != (summary.why_no_cycle is None)


@pytest.mark.parametrize("period", [0, -1, np.nan, np.inf, "month", "", True])
def test_a_bad_period_is_refused(period):
    with pytest.raises(InputError, match="Give hour, day, week"):
        scenario_from_trace(Trace([0, 1], [1, 1]), period=period)


def test_a_summary_that_was_stored_without_a_cycle_still_loads():
    stored = summarise_trace(Trace([0, 1], [1, 1])).to_dict()
    del stored["cycle"], stored["why_no_cycle"]
    assert TraceSummary(**stored).cycle is None
