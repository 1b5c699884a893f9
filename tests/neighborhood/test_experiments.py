import numpy as np
import pandas as pd
import pytest

from storagegym import InputError
from storagegym.systems.neighborhood.experiments import reproduce
from storagegym.systems.neighborhood.experiments.days import similar_days


def test_quick_mode_draws_everything_and_the_theorems_hold():
    report = reproduce(quick=True, data=None)
    assert set(report.figures) == {"table1", "table2", *(f"fig{number}" for number in range(3, 13))}
    places = "Corollary 2", "Section 4.3", "Fig. 5", "(41), (42)", "(43)"
    assert [claim.holds for claim in report.claims if claim.where in places] == [True] * 5


def test_the_experiments_use_the_users_battery():
    report = reproduce(quick=True, settings={"capacity_kwh": 0.01})
    flatness = report.figures["fig6"].axes[1].containers[0].lines[0].get_ydata()
    assert 0.9 * flatness[0] < flatness[-1] < flatness[0]  # the paper's batteries remove most of the MQD
    for settings, words in (
        ({"charge_efficiency": 0.9}, "cannot change"),
        ({"capacity_kwh": [1, 2]}, "one number"),
    ):
        with pytest.raises(InputError, match=words):
            reproduce(quick=True, settings=settings)


def test_the_homes_are_scaled_and_the_days_chosen_by_the_uncontrolled_row_alone():
    # A day of two levels, one of them for four slots, has nearly the paper's ratio of MQD to PTP².
    shape = 1.1016 * (np.arange(48) < 4)
    sizes = np.resize([2.0, 3.0, 4.5], 60)
    sizes[[1, 4, 7, 10, 13, 16, 19, 22, 25, 28]] = 3.3
    sizes[[31, 34]] = 2.9
    net_load = np.outer(sizes, shape).ravel() - 0.5
    time = pd.date_range("2021-03-01", periods=len(net_load), freq="30min")
    data = pd.DataFrame({"time": time, "load_kwh": (net_load + 1) / 2, "solar_kwh": 0.5})
    scale, systems = similar_days(data, 100, 9)
    np.testing.assert_allclose(scale, 1 / 3.3, rtol=0.02)
    first = systems[0].source.mean_net_load
    np.testing.assert_allclose(first, scale * net_load[48 : 11 * 48], atol=1e-6)
    np.testing.assert_allclose([np.ptp(first[:48]), first[:48].var()], [1.1016, 0.0879], rtol=0.03)
    assert 3 <= len(systems) <= 6  # spans of ten days do not overlap
