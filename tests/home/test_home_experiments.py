"""The paper's bounds, and its experiments."""

import numpy as np
import pytest

from storagegym import InputError, make_policy
from storagegym.scoring.evaluation import evaluate_on, rollout_on
from storagegym.systems.home.baselines.bound import free_discharges, lookahead_gap, mismatch_bound, trace
from storagegym.systems.home.experiments import reproduce
from storagegym.systems.home.system import Home


def test_a_trace_of_one_period_costs_what_the_environment_charges():
    home = Home(settle=False)
    policy = make_policy("lyapunov", home)
    np.testing.assert_allclose(
        -288 * trace(policy, 3).objective(288)[0], evaluate_on(policy, home, 3, 0).returns
    )


def test_both_sides_of_34_by_hand():
    home, change, rate, k = Home(settle=False), 0.5, 0.165, 0.3
    ours = rollout_on(make_policy("lyapunov", home, target_change_kwh=change), home, 0)
    rival = rollout_on("lookahead", home, 0)
    frames = np.abs(rival["charge"]).reshape(96, 3).mean(axis=1)
    gap = -ours["reward"].mean() - (rival["trade_cost"] + rival["entry_cost"]).mean() - k * np.mean(frames**2)

    slope = 2 * k * rate
    v = (3 - 4 * rate - change) / (0.118 + slope + slope - 0.3 * 0.063)  # (33)
    z = ours["energy"][[0, -1]] - (v * (0.118 + slope) + 2 * rate + change / 288) - [0, change]  # (21), (32)
    h = 0.0
    for charge in ours["charge"]:
        h += np.clip(-h / (2 * k * v), 0, rate) - abs(charge)  # (20), (24)
    g = ((rate + change / 288) ** 2 + rate**2) / 2
    bound = g * 3 / v + (z[0] ** 2 - z[1] ** 2 - h**2) / 2 / (v * 288) - slope * h / 288

    found = lookahead_gap(Home(), episodes=1, target_change_kwh=change)
    assert (found.measured[0], found.bound[0]) == pytest.approx((gap, bound), rel=1e-5)
    assert gap < bound


def test_at_v_max_the_bound_of_36_is_the_room_that_the_target_leaves():
    assert mismatch_bound(make_policy("lyapunov", Home(), target_change_kwh=0.5)) == pytest.approx(3 - 0.5)


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"charge_efficiency": 0.9}, {}, "efficiencies"),
        ({"demand_charge": 1}, {}, "demand_charge"),
        ({}, {"frame_slots": 5}, "divides 288"),
        ({}, {"period_slots": 144}, "period_slots"),
    ],
)
def test_what_theorem_1_does_not_cover_is_refused(params, options, message):
    with pytest.raises(InputError, match=message):
        lookahead_gap(Home(**params), **options)


def test_the_experiments_report_claims_that_hold_and_claims_that_fail():
    report = reproduce(quick=True)
    assert set(report.figures) == {"usage-cost", "theorem1", *(f"fig{number}" for number in range(3, 9))}
    verdicts = {claim.claim: claim.verdict for claim in report.claims}
    assert verdicts["At 3 kWh Algorithm 1 beats the greedy that sells solar"] == "no"
    assert verdicts["At 3 kWh Algorithm 1 beats the greedy that sells nothing"] == "yes"
    assert verdicts["It costs less than the greedy that sells solar (η = 0.3)"] == "in part: 8 kWh"
    assert all(claim.holds for claim in report.claims if claim.where in ("Fig. 5", "Theorem 1"))
    assert [claim.holds for claim in report.claims if claim.where == "Proposition 4"] == [True]
    for chart in report.figures["fig8"].axes:  # a home that cannot sell does not depend on η
        lines = {bars.get_label(): bars.lines[0].get_ydata() for bars in chart.containers}
        assert np.ptp(lines["storage without selling back"]) == 0
    with pytest.raises(InputError, match="Leave out data"):
        reproduce(data="homes.csv")


@pytest.mark.parametrize("options", [{}, {"target_change_kwh": 0.3, "period_slots": 96}])
def test_the_optimum_of_p4b_never_buys_and_sells_at_once_and_is_algorithm_1(options):
    home = Home(sell_ratio=0.9, capacity_kwh=1.5)
    bought, sold, mismatch = free_discharges(make_policy("lyapunov", home, **options), 4)
    assert (bought > 1e-3).any() and (sold > 1e-3).any() and not (bought * sold).any()
    np.testing.assert_allclose(mismatch, 0, atol=1e-6)


def test_the_figures_are_drawn_for_the_users_battery():
    battery = {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5, "charge_efficiency": 0.95}
    report = reproduce(quick=True, settings=battery)
    chart = report.figures["fig8"].axes[0]
    home = Home(split="test", settle=False, episode_slots=2 * 288, sell_ratio=0.3, **battery)
    cost = 288 * trace(make_policy("lyapunov", home, period_slots=288), 4).objective(288).mean()
    assert chart.get_title() == "10 kWh, k = 0.3"
    assert chart.containers[0].lines[0].get_ydata()[0] == pytest.approx(cost)
    assert all(claim.where.startswith("Fig") for claim in report.claims) and "not tested" in report.protocol
    with pytest.raises(InputError, match="cannot change sell_ratio"):
        reproduce(quick=True, settings={"sell_ratio": 0.5})
