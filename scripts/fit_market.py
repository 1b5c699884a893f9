"""Fit the synthetic market to the training days of five-minute prices, and compare the two.

Usage: python scripts/fit_market.py PRICES [--write]

With --write, the figures replace storagegym/systems/home/market.json, and the table results/market.json.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy import optimize, stats

import storagegym
from storagegym._util.arrays import Floats
from storagegym.systems.home.market import SLOTS_PER_DAY, TYPICAL_PRICE, synthetic_prices

ROOT = Path(__file__).parents[1]
NORMAL_SCORES = (-3.6, -3, -2.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.4, 1.7, 2, 2.2, 2.4, 2.6, 2.8, 3, 3.3, 3.6)
# The fluctuations to choose from, by their half-lives in slots and their cycles a day.
CANDIDATES = [(life, 0) for life in (0.5, 2, 8, 32, 128, 512, 4096)]
CANDIDATES += [(life, cycles) for cycles in (1, 2, 3) for life in (128, 1024, 8192)]
LAGS = np.arange(10 * SLOTS_PER_DAY)


def fit(prices: Floats) -> dict[str, list]:
    by_hour = prices.reshape(-1, 24, SLOTS_PER_DAY // 24)
    latent, tables = np.empty_like(by_hour), []
    for hour in range(24):
        values = by_hour[:, hour]
        latent[:, hour] = stats.norm.ppf((stats.rankdata(values) - 0.5) / values.size).reshape(values.shape)
        tables.append(np.arcsinh(np.quantile(values, stats.norm.cdf(NORMAL_SCORES)) / TYPICAL_PRICE))
    # Short lags weigh most, because they decide what a controller can foresee.
    weights = 1 / np.sqrt(1 + LAGS)
    shapes = np.array(
        [
            0.5 ** (LAGS / life) * np.cos(2 * np.pi * cycles * LAGS / SLOTS_PER_DAY)
            for life, cycles in CANDIDATES
        ]
    )
    variances = optimize.nnls((shapes * weights).T, correlation(latent.ravel(), LAGS) * weights)[0]
    parts = [
        [round(one / variances.sum(), 4), *rest] for one, rest in zip(variances, CANDIDATES, strict=True)
    ]
    return {
        "fluctuations": [part for part in parts if part[0] > 0],
        "normal_scores": list(NORMAL_SCORES),
        "tables": np.round(tables, 3).tolist(),
    }


def correlation(values: Floats, lags: np.ndarray) -> Floats:
    products = np.fft.irfft(np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2)
    return products[lags] / products[0]


def statistics(prices: Floats) -> dict[str, str]:
    prices = 1000 * prices  # $/MWh
    days, spikes = prices.reshape(-1, SLOTS_PER_DAY), prices > 1000
    hours = np.arange(len(prices)) % SLOTS_PER_DAY // 12
    after_hour, after_day = correlation(np.arcsinh(prices / 100), np.array([12, SLOTS_PER_DAY]))
    return {
        "Days": f"{len(days):,}",
        "Mean, $/MWh": f"{prices.mean():.0f}",
        "Median, $/MWh": f"{np.median(prices):.0f}",
        "Median from 10:00 to 14:00, $/MWh": f"{np.median(days[:, 120:168]):.0f}",
        "Median from 17:00 to 20:00, $/MWh": f"{np.median(days[:, 204:240]):.0f}",
        "Lowest and highest, $/MWh": f"{prices.min():,.0f} and {prices.max():,.0f}",
        "Negative prices": f"{(prices < 0).mean():.1%}",
        "Spikes, above $1,000/MWh": f"{spikes.mean():.2%}",
        "Spikes from 15:00 to 21:00": f"{((hours >= 15) & (hours < 21))[spikes].mean():.0%}",
        "Spikes that follow a spike": f"{spikes[1:][spikes[:-1]].mean():.0%}",
        "Days with a spike": f"{(days.max(axis=1) > 1000).mean():.0%}",
        "Correlation of asinh(price / 100) after an hour, and a day": f"{after_hour:.2f} and {after_day:.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices")
    parser.add_argument("--write", action="store_true")
    given = parser.parse_args()
    series = storagegym.load_series(None, given.prices)
    spot = series.prices.resample(5).spot
    training, test = (
        spot[days.start * SLOTS_PER_DAY : days.stop * SLOTS_PER_DAY]
        for days in map(series.period, ("train", "test"))
    )
    if np.isnan(training).any():
        parser.error("The training days have gaps. Give prices without any.")
    if given.write:
        lines = (
            f' "{name}": [\n  ' + ",\n  ".join(map(json.dumps, rows)) + "\n ]"
            for name, rows in fit(training).items()
        )
        (ROOT / "storagegym/systems/home/market.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    columns = [statistics(one) for one in (synthetic_prices(3650, 0).spot, training, test)]
    table = [["", "synthetic", "real, training days", "real, test days"]]
    table += [[name, *(column[name] for column in columns)] for name in columns[0]]
    print("\n".join(" | ".join(row) for row in table))
    if given.write:
        (ROOT / "results/market.json").write_text(json.dumps(table, indent=1) + "\n")


if __name__ == "__main__":
    main()
