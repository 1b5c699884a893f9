"""Fit the synthetic homes to the training period of measured ones, and compare the two.

Usage: python scripts/fit_households.py DATA

The first part of the output is the block of figures in storagegym/data/sets/households.py.
The table compares the figures that are now in that file with the data.
"""

import argparse

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data.reader import load_series
from storagegym.data.sets.households import SLOTS_PER_DAY, cyclic_weights, synthetic_homes

WEATHER_LAG = 6  # half-hours at which the persistence of shared weather is matched


def fit_profile(power: Floats, season: Floats) -> tuple[Floats, Floats]:
    """Least squares for the average home: the table [hour, season], and its value in every slot."""
    seasons = cyclic_weights(season, 4)
    hours = cyclic_weights(np.arange(SLOTS_PER_DAY) / SLOTS_PER_DAY, 24)
    by_day = power.mean(axis=0).reshape(-1, SLOTS_PER_DAY)
    table = np.maximum(np.linalg.pinv(hours) @ by_day.T @ np.linalg.pinv(seasons).T, 0)
    return table, (seasons @ table.T @ hours.T).ravel()


def moment(power: Floats, expected: Floats, lag: int) -> float:
    """The mean product of two values `lag` slots apart, relative to that of their expectations."""

    def product(series: Floats) -> float:
        return float(np.sum(series[..., lag:] * series[..., : series.shape[-1] - lag]))

    return product(power) / product(expected)


def fit(load: Floats, solar: Floats, season: Floats) -> tuple[Floats, dict[str, float]]:
    """Match moments. Power is [homes, slots] in kW; `season` is each day's place in the year from July."""
    load_table, average_load = fit_profile(load, season)
    solar_table, average_solar = fit_profile(solar, season)
    size = load.mean(axis=1) / load.mean()
    own_share = np.sum(size**2) / np.sum(size) ** 2

    def own(lag: int) -> float:
        return moment(load, np.outer(size, average_load), lag)

    def shared(lag: int) -> float:
        """The moment between different homes, which their own activity does not enter."""
        return (moment(load.mean(axis=0), average_load, lag) - own_share * own(lag)) / (1 - own_share)

    weather, later_weather = (np.log(shared(lag)) for lag in (0, WEATHER_LAG))
    activity, later_activity = (own(lag) / shared(lag) - 1 for lag in (0, 1))
    sky, later_sky = (moment(solar.mean(axis=0), average_solar, lag) - 1 for lag in (0, WEATHER_LAG))
    return np.hstack([load_table, solar_table]), {
        "LOAD_SPREAD": np.log(size).std(),
        "SOLAR_SPREAD": np.log(solar.mean(axis=1)).std(),
        "WEATHER_DEVIATION": weather**0.5,
        "WEATHER_PERSISTENCE": (later_weather / weather) ** (1 / WEATHER_LAG),
        "SKY_DEVIATION": sky**0.5,
        "SKY_PERSISTENCE": (later_sky / sky) ** (1 / WEATHER_LAG),
        "ACTIVITY_SHARE": (activity / 2) ** 0.5,  # a squared normal draw has variance 2
        "ACTIVITY_PERSISTENCE": (later_activity / activity) ** 0.5,  # and the squared correlation
        "MAX_LOAD_KW": load.max(),
    }


def statistics(load: Floats, solar: Floats) -> dict[str, float]:
    def persistence(series: Floats) -> float:
        return float(np.corrcoef(series[1:], series[:-1])[0, 1])

    net_load = load - solar
    mean_demand = net_load.mean(axis=0)
    by_day = mean_demand.reshape(-1, SLOTS_PER_DAY)
    return {
        "Mean load, kW": load.mean(),
        "Mean solar, kW": solar.mean(),
        "Daily peak-to-peak of the mean demand, kW": np.ptp(by_day, axis=1).mean(),
        "Daily MQD of the mean demand, kW²": by_day.var(axis=1).mean(),
        "Half-hour autocorrelation of a home's net load": np.mean([persistence(home) for home in net_load]),
        "Half-hour autocorrelation of the mean demand": persistence(mean_demand),
        "Standard deviation of the homes' mean loads, kW": load.mean(axis=1).std(),
    }


def training_period(data: str) -> tuple[Floats, Floats, Floats]:
    """Load and solar in kW of the homes that have no gap in it, and each day's place in the year."""
    series = load_series(data).resample(30)
    days = len(series.period("train"))
    load, solar = (2 * energy[:, : days * SLOTS_PER_DAY] for energy in (series.load, series.solar))
    complete = (load.sum(axis=1) > 0) & (solar.sum(axis=1) > 0)  # false for NaN
    if days < 365 or complete.sum() < 2:
        raise SystemExit(
            "The fit needs a training period of a year, with two homes of gapless load and solar."
        )
    first_day = (series.start - np.datetime64("2010-07-01")) / np.timedelta64(1, "D")
    return load[complete], solar[complete], (first_day + np.arange(days)) / 365.25


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="a file or folder of half-hourly load and solar")
    load, solar, season = training_period(parser.parse_args().data)
    table, figures = fit(load, solar, season)
    print("PROFILES =", table.round(2).tolist())
    for name, value in figures.items():
        print(f"{name} = {value:.3g}")

    homes = np.array(list(synthetic_homes(len(load), len(season), stream=0)), np.float64)
    synthetic = statistics(homes[:, 0], homes[:, 1])
    print(f"\n{len(load)} homes, {len(season)} days\n")
    print("| | Measured | Synthetic | Difference |\n|---|---|---|---|")
    for name, value in statistics(load, solar).items():
        print(f"| {name} | {value:.3f} | {synthetic[name]:.3f} | {synthetic[name] / value - 1:+.1%} |")


if __name__ == "__main__":
    main()
