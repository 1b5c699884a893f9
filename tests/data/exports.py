"""Small exports of the fixture `home`, and a check of what they are read as."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from storagegym.data.reader import load_series


def check(source, load, solar, /, **options):
    series = load_series(source, data_options=options)
    assert_allclose(series.load, [load + np.zeros(48)], atol=1e-9)
    assert_allclose(series.solar, [solar + np.zeros(48)], atol=1e-9)


def wide(home, **columns):
    return pd.DataFrame({"time": home.time} | columns)


def long(home, label, value, **registers):
    return wide(home, **registers).melt("time", None, label, value)


def block(home, values, header="Period,Usage (kWh)"):
    return [header, *(f"{time},{value}" for time, value in zip(home.time, values, strict=False))]
