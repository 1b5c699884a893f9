import numpy as np
import pytest

from storagegym import InputError
from storagegym.scoring.evaluation import evaluate_on, rollout_on
from storagegym.systems.aggregator.baselines import CONTROLLERS
from storagegym.systems.aggregator.system import Aggregator

pytestmark = pytest.mark.slow


def cheats(system):
    """Serve nothing, drain every battery, do both, and hoard."""
    for charge, share in [(0, 1), (-1, 0), (-1, 1), (1, 1)]:
        action = [charge] * system.params.units + [share] + [0] * system.params.generators
        yield lambda seen, action=action: np.tile(action, (len(seen), 1))


def assert_unbeaten(system, policies):
    best = evaluate_on("hindsight", system, 1, 0).returns
    for policy in policies:
        assert (evaluate_on(policy, system, 1, 0).returns <= best + 1e-6 * (1 + np.abs(best))).all()
    return best


def assert_replayed(system, best):
    assert rollout_on("hindsight", system, 0)["reward"].sum() == pytest.approx(best[0], rel=1e-6, abs=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_no_policy_beats_hindsight_and_its_plan_costs_what_it_says(seed, random_params):
    params = random_params(seed, lossless=seed % 2)
    system = Aggregator(**params)
    cold = [CONTROLLERS[name](system, warm_queue=False) for name in ("lyapunov", "naive", "admm")]
    best = assert_unbeaten(system, ["idle", "random", "greedy", *cold, *cheats(system)])
    if seed % 2 or params["sell_price"][0] > 0:  # or else wasting energy may pay, and it is a relaxation
        assert_replayed(system, best)


def test_one_slot_by_hand():
    # Half of the flexible 10 goes unserved, the generator ramps to 5, and the rest is bought at 11.
    # Discharging x saves 11 x and wears 10 x², so x = 0.55. The settlement, at 11, takes that gain away.
    fixed = {"base_load_kwh": (20, 20), "flexible_load_kwh": (10, 10), "buy_price": (11, 11)}
    system = Aggregator(episode_slots=1, num_units=1, max_renewable_kwh=0, **fixed)
    for settle, cost in [(True, 40 + 220), (False, 40 + 220 - 3.025)]:
        assert evaluate_on("hindsight", system.variant(settle=settle), 1, 0).returns == pytest.approx(-cost)


@pytest.mark.parametrize(("price", "discharge"), [(21, 1.05), (23, 1.1), (60, 1.1)])
def test_a_discharge_stops_at_its_limit(price, discharge):
    # Without the limit of 1.1, the best discharge would be the price over 20.
    fixed = {"base_load_kwh": (20, 20), "flexible_load_kwh": (0, 0), "buy_price": (price, price)}
    system = Aggregator(episode_slots=1, num_units=1, max_renewable_kwh=0, settle=False, **fixed)
    cost = 40 + price * (15 - discharge) + 10 * discharge**2
    assert evaluate_on("hindsight", system, 1, 0).returns == pytest.approx(-cost)


def test_the_plan_respects_storage_limits_that_bind():
    system = Aggregator(episode_slots=60, num_units=3, capacity_kwh=2.5, wear_cost=0.1, settle=False)
    run = rollout_on("hindsight", system, 0)
    assert run["energy"].min() < 1e-5
    assert_replayed(system, evaluate_on("hindsight", system, 1, 0).returns)


@pytest.mark.parametrize(
    "params",
    [
        {"episode_slots": 144},
        {"buy_price": (10, 1300), "capacity_kwh": 500},
        {"buy_price": (-5, 2), "sell_price": (-100, -5)},
        {"flexible_load_kwh": (0, 0)},
        {"buy_price": (5, 5), "sell_price": (5, 5), "wear_cost": 0},
        {"num_units": 1},
    ],
)
def test_unusual_systems_work(params):
    system = Aggregator(**{"episode_slots": 24} | params)
    assert_replayed(system, assert_unbeaten(system, ["lyapunov", "greedy", *cheats(system)]))


def test_a_problem_beyond_the_solver_gets_one_clear_message():
    system = Aggregator(episode_slots=24, num_units=3, buy_price=(1e6, 1e6), wear_cost=1e-6)
    with pytest.raises(InputError, match="orders of magnitude apart"):
        evaluate_on("hindsight", system, 1, 0)


def test_prices_far_above_the_wear_still_give_the_optimum():
    system = Aggregator(episode_slots=24, num_units=3, buy_price=(1e5, 1e5))
    assert_replayed(system, assert_unbeaten(system, ["greedy"]))


def test_3000_units_work():
    loads = {"base_load_kwh": (500, 2500), "flexible_load_kwh": (500, 2500), "max_generation_kwh": 5000}
    system = Aggregator(episode_slots=3, wear_cost=np.linspace(5, 10, 3000), **loads)
    policies = [CONTROLLERS[name](system, warm_queue=False) for name in ("lyapunov", "admm")]
    assert_replayed(system, assert_unbeaten(system, [*policies, "greedy"]))
    central, distributed = (evaluate_on(policy, system, 1, 0).returns for policy in policies)
    assert distributed == pytest.approx(central, rel=1e-4)


def test_measured_spikes_and_negative_prices_work(frames):
    system = Aggregator(split="test", episode_slots=10 * 144, num_units=2, **frames[0])
    assert np.ptp(rollout_on("idle", system, 0)["sell_price"]) == pytest.approx(1300)
    assert_replayed(system, assert_unbeaten(system, [*CONTROLLERS, *cheats(system)]))


@pytest.mark.parametrize("slots", [1, 7, 288])
def test_the_measured_task_works(slots, measured):
    files = {"data": measured / "ausgrid", "prices": measured / "aemo_nsw_30min"}
    system = Aggregator(split="test", episode_slots=slots, **files)
    assert_replayed(system, assert_unbeaten(system, [*CONTROLLERS, *cheats(system)]))
