import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

from storagegym import ConvergenceWarning, InputError, evaluate, make_policy, rollout
from storagegym.systems.neighborhood.baselines.homes import reply_to_price
from storagegym.systems.neighborhood.plans import first_moves

ID = "storagegym/Neighborhood-v0"
TIGHT = {"tolerance": 1e-7}
UNEQUAL = {
    "num_homes": 7,
    "capacity_kwh": [4, 2, 0, 6],
    "initial_energy_kwh": [0, 2, 0, 1],
    "max_charge_kw": [1, 0.3, 1, 2],
    "max_discharge_kw": [0.5, 1, 1, 2],
}
LOSSY = UNEQUAL | {"charge_efficiency": [0.9, 1, 0.8, 0.95], "discharge_efficiency": [0.8, 1, 0.9, 0.95]}
TABLE_1 = {"capacity_kwh": 2, "max_charge_kw": 0.3, "max_discharge_kw": 0.3}


def first_slot(seed=0, options=None, **params):
    env = gym.make(ID, observation="full", **params)
    return env.unwrapped.batch.system, env.reset(seed=seed, options=options)[0][None]


def open_loop(name, system, observation, **options):
    """Each home's planned demand as [slots, homes], and the controller's state."""
    policy = make_policy(name, system, **options)
    state = policy.start(1)
    plans = policy.plan(observation, state)
    demand = system.layout.read(observation[0], "forecast")
    demand[:, : plans.charge.shape[1]] += (plans.charge[0] - plans.discharge[0]).T
    return demand, state


def paper_model(params, net_load):
    """(1)-(3) as the paper writes them: each home's demand, and the constraints."""
    demands, rules = [], []
    for i, capacity in enumerate(params["capacity_kwh"]):
        beta, gamma = (params.get(f"{way}_efficiency", [1] * 4)[i] for way in ("charge", "discharge"))
        plus, minus = cp.Variable(len(net_load), nonneg=True), cp.Variable(len(net_load), nonpos=True)
        energy = params["initial_energy_kwh"][i] + 0.5 * cp.cumsum(beta * plus + minus)
        shares = plus / params["max_charge_kw"][i] - minus / params["max_discharge_kw"][i]
        rules += [energy >= 0, energy <= capacity, shares <= 1]
        demands.append(net_load[:, i] + plus + gamma * minus)
    return cp.vstack([*demands, *net_load.T[len(demands) :]]).T, rules


@pytest.mark.parametrize("params", [UNEQUAL, LOSSY])
@pytest.mark.parametrize(
    ("name", "rho", "delta"), [("central-mpc", 0, 0), ("dual-ascent", 0, 0.1), ("price-mpc", 0.4, 0.1)]
)
def test_plans_solve_the_papers_problems(name, rho, delta, params):
    system, observation = first_slot(3, flatness_weight=2, energy_price=0.4, demand_penalty=0.1, **params)
    net_load = system.layout.read(observation[0], "forecast")
    z, rules = paper_model(params, net_load)
    flatness = cp.sum_squares(cp.sum(z, axis=1) / 7 - net_load.mean())
    cost = flatness + (rho * cp.sum(z) + delta / 2 * cp.sum_squares(z)) / 7  # (5), (39), (35)
    cp.Problem(cp.Minimize(cost), rules).solve(solver="CLARABEL")
    demand, _ = open_loop(name, system, observation, tolerance=1e-8)
    np.testing.assert_allclose(demand.mean(axis=1), z.value.mean(axis=1), atol=1e-3)
    if delta:  # otherwise only the mean is unique
        np.testing.assert_allclose(demand, z.value, atol=5e-3)


@pytest.mark.parametrize("step_rule", ["halving", "constant", "diminishing"])
def test_each_home_may_have_its_own_tariff_under_any_step_rule(step_rule):
    rho, delta = np.linspace(0.2, 2, 7), np.linspace(0.5, 0.1, 7)
    system, observation = first_slot(3, energy_price=rho, demand_penalty=delta, **LOSSY)
    net_load = system.layout.read(observation[0], "forecast")
    z, rules = paper_model(LOSSY, net_load)
    flatness = cp.sum_squares(cp.sum(z, axis=1) / 7 - net_load.mean()) / 2
    cp.Problem(cp.Minimize(flatness + cp.sum(z @ rho + cp.square(z) @ delta / 2) / 7), rules).solve(
        "CLARABEL"
    )
    demand, _ = open_loop("price-mpc", system, observation, step_rule=step_rule)
    np.testing.assert_allclose(demand, z.value, atol=5e-3)

    run = rollout("random", ID, episode_slots=2, energy_price=rho, demand_penalty=delta, **LOSSY)
    last = run["demand"][1, 6]
    assert run["bill"][1, 6] == pytest.approx((2 - run["price_signal"][1]) * last + 0.05 * last**2)


@pytest.mark.parametrize(("step_rule", "power"), [("constant", 0), ("diminishing", 1)])
def test_the_steps_of_theorem_3(step_rule, power):
    system, observation = first_slot(**UNEQUAL)
    idle, price = system.layout.read(observation[0], "forecast").mean(axis=1), np.zeros(48)
    for count in range(1, 6):
        plans = reply_to_price(system, observation, price[None])
        planned = idle + (plans.charge - plans.discharge)[0].sum(axis=0) / 7
        price += 0.5 / count**power * (idle.mean() - price - planned)
    with pytest.warns(ConvergenceWarning):
        _, state = open_loop("price-mpc", system, observation, step_rule=step_rule, step=0.5, max_rounds=6)
    np.testing.assert_allclose(state["price"][0], price, atol=1e-3)


@pytest.mark.parametrize(
    "tariff", [{"energy_price": [1, 2]}, {"energy_price": -1}, {"demand_penalty": [1, 0, 1]}]
)
def test_a_bad_tariff_is_named(tariff):
    with pytest.raises(InputError, match=next(iter(tariff))):
        first_slot(num_homes=3, **tariff)


def test_homes_reply_with_their_lowest_bill():
    system, observation = first_slot(1, **LOSSY)
    net_load = system.layout.read(observation[0], "forecast")
    prices = np.random.default_rng(0).normal(0.5, 1, (2, 48))
    plans = reply_to_price(system, observation.repeat(2, axis=0), prices)
    for price, charge, discharge in zip(prices, *plans, strict=True):
        z, rules = paper_model(LOSSY, net_load)
        bill = cp.sum((1.1 - price) @ z) + 0.01 * cp.sum_squares(z)
        cp.Problem(cp.Minimize(bill), rules).solve(solver="CLARABEL")
        np.testing.assert_allclose((net_load[:, :4] + (charge - discharge).T), z.value[:, :4], atol=5e-3)


def test_the_negotiated_price_alone_gives_the_controllers_action():
    system, observation = first_slot(**LOSSY)
    action, state = make_policy("price-mpc", system).predict(observation)
    plans = reply_to_price(system, observation, state["price"])
    assert np.abs(action).max() > 0.1
    np.testing.assert_array_equal(first_moves(system, plans), action)

    # A home's reply does not depend on what any other home knows.
    columns = system.layout.columns
    observation[0, columns["forecast"]].reshape(48, 7)[:, 1:] += np.linspace(-3, 3, 48)[:, None]
    observation[0, columns["mean_forecast"]] = 0
    other = reply_to_price(system, observation, state["price"])
    np.testing.assert_array_equal(other.charge[0, 0], plans.charge[0, 0])
    assert not np.allclose(other.charge[0, 3], plans.charge[0, 3])


def test_the_price_is_that_of_remark_4():
    system, observation = first_slot(flatness_weight=2, **UNEQUAL)
    demand, state = open_loop("price-mpc", system, observation, **TIGHT)
    reference = system.layout.read(observation, "forecast").mean()
    np.testing.assert_allclose(state["price"][0], 2 * (reference - demand.mean(axis=1)), atol=1e-6)


def test_dual_ascent_approaches_central_as_delta_falls():
    system, observation = first_slot(num_homes=20, num_batteries=20, **TABLE_1)
    central = open_loop("central-mpc", system, observation)[0].mean(axis=1)
    distances = [
        np.linalg.norm(
            open_loop("dual-ascent", system, observation, demand_penalty=delta)[0].mean(1) - central
        )
        for delta in (1, 0.1, 0.01)
    ]
    assert distances[0] > 2 * distances[1] > 4 * distances[2]
    assert distances[2] < 0.05


@pytest.mark.parametrize("rho", [0.3, 5.0])
def test_corollary_2(rho):
    def gap(params, **options):
        start = first_slot(2, energy_price=rho, **params)
        plans = [open_loop(name, *start, **TIGHT, **options)[0] for name in ("dual-ascent", "price-mpc")]
        return np.abs(plans[0] - plans[1]).max()

    assert gap(UNEQUAL, end_empty=True) < 1e-6
    # Both of its assumptions are needed. Only a home that is paid for it sells off a large store.
    assert gap(UNEQUAL | {"capacity_kwh": [10] * 4, "initial_energy_kwh": 10}) > 0.01
    assert gap(LOSSY, end_empty=True) > 0.01


@pytest.mark.parametrize("name", ["central-mpc", "dual-ascent", "price-mpc"])
def test_rounds_are_reported_and_a_limit_is_not_silent(name):
    system, observation = first_slot(**LOSSY)
    policy = make_policy(name, system)
    _, state = policy.predict(observation)
    assert state["converged"].all()
    assert policy.rounds == state["rounds"][0] > 1

    policy = make_policy(name, system, max_rounds=1)
    with pytest.warns(ConvergenceWarning, match="max_rounds"):
        _, state = policy.predict(observation)
    assert not state["converged"].any()
    assert (policy.plans_made, policy.rounds, policy.unconverged) == (1, 1, 1)


def test_an_operator_who_sees_only_demands_follows_the_same_rounds():
    """Algorithm 2 by hand, with the step rule (33) and section 5.2.2's warm start."""
    # A large δ keeps it short: a doubled step that is too long magnifies rounding in every round.
    env = gym.make(ID, num_homes=4, demand_penalty=0.2, observation="full")
    system, policy = env.unwrapped.batch.system, make_policy("price-mpc", env)
    observation, state, price, step = env.reset(seed=0)[0], None, np.zeros(48), 0.5
    for _ in range(4):
        idle = system.layout.read(observation, "forecast").mean(axis=1)
        reference = system.layout.read(observation, "mean_forecast").mean()
        price, step, sizes = np.append(price[1:], price[-1]), 2 * step, [np.inf]
        while True:
            plans = reply_to_price(system, observation[None], price[None])
            residual = reference - price - (idle + (plans.charge - plans.discharge)[0].sum(axis=0) / 4)
            sizes.append(np.linalg.norm(residual))
            if sizes[-1] <= 1e-3:
                break
            step = step if sizes[-1] < sizes[-2] else max(step / 2, 0.2 / 4 / (1 / 4 + 1))
            price = price + step * residual
        action, state = policy.predict(observation, state)
        assert (state["rounds"][0], state["step"][0]) == (len(sizes) - 1, step)
        np.testing.assert_allclose(state["price"][0], price, atol=1e-6)
        observation = env.step(action)[0]


@pytest.mark.parametrize("name", ["central-mpc", "dual-ascent", "price-mpc"])
def test_closed_loop_is_near_hindsight_and_the_same_in_any_batch(name):
    params = {"num_homes": 8, "episode_slots": 96}
    result = evaluate(name, ID, episodes=3, **params)
    assert 0.9 < result.score <= 1
    assert rollout(name, ID, seed=2, **params)["reward"].sum() == pytest.approx(result.returns[2], abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 0},
        {"tolerance": np.nan},
        {"max_rounds": 0},
        {"demand_penalty": -1},
        {"step": 0},
        {"step_rule": "fast"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        make_policy("dual-ascent", first_slot(num_homes=2)[0], **options)


def test_bad_prices_and_observations_are_refused():
    system, observation = first_slot(num_homes=2)
    for price in (np.zeros((1, 47)), np.zeros(48), np.full((1, 48), np.nan)):
        with pytest.raises(InputError, match="price"):
            reply_to_price(system, observation, price)
    with pytest.raises(InputError, match="full"):
        reply_to_price(system.variant(observation="mean"), observation, np.zeros((1, 48)))


def test_table_1_on_the_ausgrid_homes(measured):
    params = {"data": measured / "ausgrid", "split": "test", "forecast": "perfect", "num_batteries": 53}
    start = first_slot(options={"start": "2013-03-01"}, **params, **TABLE_1)
    idle = start[0].layout.read(start[1][0], "forecast").mean(axis=1)
    reference = idle.mean()
    assert (np.ptp(idle), idle.var()) == pytest.approx((0.8184, 0.0448), abs=1e-4)
    for name, options, ptp, mqd in [
        ("central-mpc", {}, 0.2272, 0.00279),
        ("dual-ascent", {"demand_penalty": 1}, 0.3822, 0.00805),
        ("dual-ascent", {"demand_penalty": 0.1}, 0.2540, 0.00343),
        ("dual-ascent", {"demand_penalty": 0.01}, 0.2280, 0.00282),
    ]:
        demand = open_loop(name, *start, **options)[0].mean(axis=1)
        assert (np.ptp(demand), np.mean((demand - reference) ** 2)) == pytest.approx((ptp, mqd), rel=0.01)


def test_a_week_on_the_ausgrid_homes(measured):
    params = {"data": measured / "ausgrid", "forecast": "perfect", "options": {"start": "2013-03-01"}}
    for name, mqd in {"idle": 0.3901, "price-mpc": 0.2120, "hindsight": 0.2111}.items():
        assert rollout(name, ID, **params).summary["mqd"] == pytest.approx(mqd, abs=1e-4)
