import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from storagegym.data.sets.households import synthetic_homes, synthetic_net_load
from storagegym.errors import InputError


def test_net_load_is_load_minus_solar_from_midnight():
    net_load = synthetic_net_load(70, 30, 1)
    load, solar = np.array(list(synthetic_homes(70, 30, 1))).transpose(1, 2, 0)
    assert net_load.shape == (30 * 48, 70)
    assert net_load.dtype == np.float32
    assert net_load.flags.c_contiguous
    np.testing.assert_array_equal(net_load, load - solar)
    assert load.min() > 0
    assert solar.min() == 0
    by_slot = solar.reshape(30, 48, 70).mean(axis=(0, 2))
    assert by_slot[:10].max() == 0
    assert 22 <= by_slot.argmax() <= 26


def test_more_homes_or_days_keep_the_earlier_values():
    np.testing.assert_array_equal(synthetic_net_load(70, 400, 2)[: 3 * 48, :5], synthetic_net_load(5, 3, 2))


def test_streams_share_the_homes_and_nothing_else():
    first, second = (np.array(list(synthetic_homes(20, 728, stream))) for stream in (0, 1))
    np.testing.assert_allclose(first.mean(axis=2), second.mean(axis=2), rtol=0.1)
    for series in (0, 1):
        changes = [
            np.diff(homes[:, series].mean(axis=0).reshape(-1, 48), axis=0) for homes in (first, second)
        ]
        assert abs(np.corrcoef(changes[0].ravel(), changes[1].ravel())[0, 1]) < 0.1


@pytest.mark.parametrize(
    ("arguments", "name"), [((0, 1, 0), "homes"), ((1, 1.5, 0), "days"), ((1, 1, -1), "stream")]
)
def test_impossible_sizes_are_named(arguments, name):
    with pytest.raises(InputError, match=name):
        synthetic_net_load(*arguments)


def test_within_15_percent_of_the_measured_training_period(measured, manual):
    script = Path(__file__).parents[2] / "scripts" / "fit_households.py"
    output = subprocess.check_output([sys.executable, script, measured / "ausgrid"], text=True)
    rows = [line.split("|") for line in output.splitlines() if line.endswith("% |")]
    assert len(rows) == 7
    for _, name, real, synthetic, *_ in rows:
        assert float(synthetic) == pytest.approx(float(real), rel=0.15), name
        assert f"|{name}|{real}|{synthetic}|" in manual("reference/methods")
