"""The stated rules for clocks, gaps, repeats and meters."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import storagegym  # noqa: F401
from storagegym.data.reader import load_series
from storagegym.errors import DataWarning, InputError

from .noting import noted


def frame(time, load=1.0, name="load_kwh"):
    return pd.DataFrame({"time": time, name: load})


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("written", ["wall", "offsets", "utc", "typed", "reversed"])
@pytest.mark.parametrize(("day", "at_two"), [("2024-03-31", 0), ("2024-10-27", 2)])
def test_changes_of_clock(day, at_two, written, minutes):
    time = pd.date_range(day, f"{day} 23:59", freq=f"{minutes}min", tz="Europe/Brussels")
    stamps = {
        "wall": time.tz_localize(None),
        "offsets": time.astype(str),
        "utc": time.tz_convert("UTC"),
        "typed": time,
        "reversed": time.tz_localize(None)[::-1],
    }[written]
    options = {"timezone": "Europe/Brussels"} if written == "utc" else {}
    series = load_series(frame(stamps, name="load_kw").assign(price=0.2), data_options=options)
    assert_allclose(series.resample(60).load, [[1, 1, at_two, *[1] * 21]])
    assert_allclose(series.prices.spot, 0.2)


def test_offsets_that_differ_between_files():
    time = pd.date_range("2024-03-30", "2024-04-02 23:00", freq="h", tz="Europe/Brussels")
    series = load_series(
        [frame(part.astype(str), part.hour % 5) for part in (time[:24], time[24:47], time[47:])]
    )
    assert_allclose(series.load[0, 48:], np.tile(np.arange(24) % 5, 2))


def test_stamps_at_the_ends_of_intervals(meter):
    ends = meter.assign(time=meter.time + pd.Timedelta("1h"))
    assert_allclose(load_series(ends, data_options={"stamps": "end"}).load, [meter.load_kwh])
    assert_allclose(load_series(ends.rename(columns={"time": "Interval End"})).load, [meter.load_kwh])
    with noted("ends of intervals"):
        assert_allclose(load_series(ends).load, [meter.load_kwh])
    with noted("gap in 24 intervals"):
        assert_allclose(load_series(ends, data_options={"stamps": "start"}).load[0, 1:73], meter.load_kwh)


def test_short_gaps_are_filled_and_long_ones_stay(meter):
    meter.loc[[4, 7], "load_kwh"] = [1, 4]
    with pytest.warns(DataWarning, match="Filled 2 missing intervals of load"):
        series = load_series(meter.drop([5, 6, 30, 31, 32, 71]))
    assert_allclose(series.load[0, 4:8], [1, 2, 3, 4])
    assert np.flatnonzero(np.isnan(series.load[0])).tolist() == [30, 31, 32, 71]
    with pytest.warns(DataWarning, match="gap in 1 interval"):
        assert np.isnan(load_series(meter.drop([5]), data_options={"max_gap_minutes": 0}).load[0, 5])


def test_unsorted_and_repeated_rows(meter):
    with noted("Left out 10 readings"):
        series = load_series(pd.concat([meter, meter[:5]]).sample(frac=1, random_state=0))
    assert_allclose(series.load, [meter.load_kwh])
    revised = pd.concat([meter, meter[3:4].assign(load_kwh=9.0)])
    with pytest.raises(InputError, match=r'2024-01-11 03:00 has two values.*"duplicates"'):
        load_series(revised)
    for keep, value in {"first": meter.load_kwh[3], "last": 9}.items():
        with pytest.warns(DataWarning):
            assert load_series(revised, data_options={"duplicates": keep}).load[0, 3] == value


def test_an_interval_that_changes_or_wobbles():
    hours, quarters = (
        pd.date_range("2024-01-01", periods=24, freq="h"),
        pd.date_range("2024-01-02", periods=96, freq="15min"),
    )
    assert_allclose(load_series(pd.concat([frame(hours, 4.0), frame(quarters)])).load, np.ones((1, 192)))
    wobble = pd.to_timedelta(np.random.default_rng(0).integers(-2, 3, 96), "s")
    assert_allclose(load_series(frame(quarters + wobble)).load, np.ones((1, 96)))
    seconds = pd.date_range("2024-01-01", periods=8640, freq="10s")
    assert_allclose(load_series(frame(seconds, 600, "load_w")).resample(60).load, 0.6)
    with noted("gap in 48 intervals"):
        late = load_series(frame(hours + pd.Timedelta("30min")))
    assert_allclose(late.load[0, :50], [np.nan, *[0.5] * 48, np.nan])


def test_negative_values_keep_the_net_load(meter):
    meter.loc[0, "solar_kwh"], meter.loc[1, "load_kwh"] = -0.01, -0.5
    with noted("1 negative value of solar"):
        series = load_series(meter)
    assert min(series.load.min(), series.solar.min()) == 0
    assert_allclose(series.load - series.solar, [meter.load_kwh - meter.solar_kwh])
    with noted("sign was turned"):
        assert_allclose(load_series(frame(meter.time, -1.0, "solar_kwh")).solar, 1)


@pytest.mark.parametrize(
    ("counts", "energy"),
    [
        ([100, 101, 0, 0, 103, 104], [1, 0, 0, 2, 1]),  # a dropout
        ([100, 101, 9999, 102, 103, 104], [1, 0, 1, 1, 1]),  # a spike
        ([100, 102, 101.5, 101.7, 103, 104], [2, 0, 0, 1, 1]),  # a correction
        ([100, 102, 1, 2, 4, 5], [2, 1, 1, 2, 1]),  # a reset
        ([900, 902, 400, 401, 403, 404], [2, 0, 1, 2, 1]),  # a new meter
    ],
)
def test_a_meter_that_steps_back(counts, energy):
    time = pd.date_range("2024-01-01", periods=6, freq="h")
    with pytest.warns(DataWarning, match="backwards 1 time"):
        series = load_series(frame(time, counts), data_options={"cumulative": True})
    assert_allclose(series.load[0, :5], energy)


def test_a_meter_that_is_logged_on_change(write):
    hours = np.r_[0:10.2:0.85, 24:30, 96:100]
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")
    rows = (
        f"sensor.grid_import,{50 + 2 * h},{t:%Y-%m-%dT%H:%M:%S}Z" for h, t in zip(hours, stamps, strict=True)
    )
    with pytest.warns(DataWarning, match=r"134\.000 kWh in 1 silence"):
        series = load_series(write(["entity_id,state,last_changed", *rows]), data_options={"unit": "kWh"})
    assert_allclose(series.load[0, :99], [2] * 29 + [np.nan] * 67 + [2] * 3)


def test_a_meter_that_does_not_say_so(meter):
    counts = 5000 + meter.load_kwh.cumsum()
    with noted("was read as one"):
        series = load_series(frame(meter.time, counts, "Import (kWh)"))
    assert_allclose(series.load[0, :71], meter.load_kwh[1:])
    with pytest.raises(InputError, match='"cumulative": False'):
        load_series(frame(meter.time, counts))
    assert_allclose(load_series(frame(meter.time, counts), data_options={"cumulative": False}).load, [counts])


def test_a_still_register_beside_a_meter_is_a_meter(meter):
    registers = {"Import T1 kWh": 1000 + meter.load_kwh.cumsum(), "Import T2 kWh": 2000.0, "Tariff": 1}
    with noted("'Import T2 kWh' looks like"):
        series = load_series(meter[["time"]].assign(**registers))
    assert_allclose(series.load[0, :71], meter.load_kwh[1:])
    assert series.prices is None


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_hours(meter, first):
    numbered = meter.assign(date=meter.time.dt.date, hour=meter.time.dt.hour + first).drop(columns="time")
    assert_allclose(load_series(numbered).load, [meter.load_kwh])


def test_files_are_remembered_until_they_change(write, meter):
    path = write(meter)
    series = load_series(path)
    assert load_series(str(path)) is series
    assert not series.load.flags.writeable
    assert_allclose(load_series(write(meter.assign(load_kwh=1))).load, 1)


def test_the_idle_cost_does_not_depend_on_the_interval(meter):
    costs = []
    for parts in (1, 4, 12):
        time = pd.date_range("2024-01-11", periods=24 * parts, freq=f"{60 // parts}min")
        data = (meter.drop(columns="time")[:24] / parts).loc[np.arange(24).repeat(parts)].assign(time=time)
        env = gym.make("storagegym/Home-v0", data=data, split="all")
        env.reset(seed=0)
        idle = np.zeros(env.action_space.shape, np.float32)
        costs.append(-sum(env.step(idle)[1] for _ in range(env.unwrapped.params.episode_slots)))
    assert costs[0] > 0
    assert_allclose(costs, costs[0], rtol=1e-12)
