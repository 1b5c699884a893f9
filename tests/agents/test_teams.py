"""Batches of teams: what each agent may know, and that a team is the central environment."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import storagegym
from storagegym import InputError, make_team_vec
from storagegym.building import Seat
from storagegym.envs.vector import StorageVectorEnv
from storagegym.wrappers import (
    DeadBand,
    DiscreteGrid,
    Features,
    Fleet,
    Hide,
    RelativeReward,
    Residual,
    StorageOnly,
    wrap,
)
from storagegym.wrappers.teams.columns import Columns

VIEWS = ["own", "broadcast", "common"]
TASKS = {
    "aggregator/paper": {"num_units": 3, "episode_slots": 6},
    "dispatch/paper": {"episode_slots": 6},
    "neighborhood/street": {"episode_slots": 6},
}
STREET = "neighborhood/street"


def whole_action(task, actions):
    parts = [values.reshape(len(values), -1) for values in actions.values()]
    return np.hstack(parts[::-1] if task.startswith("dispatch") else parts)


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
@pytest.mark.parametrize("sees", [*VIEWS, None])
@pytest.mark.parametrize("task", TASKS)
def test_a_batch_of_teams_is_the_central_environment(task, sees, mode):
    keywords = {"autoreset_mode": mode, "stagger": True, **TASKS[task]}
    teams, central = make_team_vec(task, 7, sees=sees, **keywords), StorageVectorEnv(task, 7, **keywords)
    seen, whole = teams.reset(seed=3)[0], central.reset(seed=3)[0]
    teams.action_space.seed(0)
    for _ in range(15):
        assert seen in teams.observation_space
        np.testing.assert_array_equal(teams.state(), whole)
        actions = teams.action_space.sample()
        seen, rewards, terminated, _, info = teams.step(actions)
        whole, reward, ended, _, items = central.step(
            whole_action(task, {name: actions[name] for name in teams.groups})
        )
        np.testing.assert_array_equal(terminated, ended)
        for name, agents in teams.groups.items():
            np.testing.assert_array_equal(rewards[name], np.tile(reward[:, None], len(agents)))
        for row in np.flatnonzero(items.get("_final_obs", [])):
            np.testing.assert_array_equal(info["final_state"][row], items["final_obs"][row])
            assert info["final_obs"][row] in teams.single_observation_space


@pytest.mark.parametrize("sees", [*VIEWS, None])
@pytest.mark.parametrize("task", TASKS)
def test_each_team_of_a_batch_is_the_pettingzoo_team(task, sees):
    api = pytest.importorskip("pettingzoo.test")
    teams = make_team_vec(task, 6, sees=sees, **TASKS[task])
    one = storagegym.make_parallel_env(task, sees=sees, **TASKS[task])
    seen, single = teams.reset(seed=3)[0], one.reset(seed=5)[0]
    places = {agent: (name, i) for name, agents in teams.groups.items() for i, agent in enumerate(agents)}
    while one.agents:
        actions = teams.action_space.sample()
        for agent, (name, i) in places.items():
            np.testing.assert_array_equal(single[agent], seen[name][2, i])
        seen, rewards, *_ = teams.step(actions)
        single, paid, *_ = one.step({agent: actions[name][2, i] for agent, (name, i) in places.items()})
        assert paid == {agent: rewards[name][2, i] for agent, (name, i) in places.items()}
    api.parallel_api_test(one, num_cycles=10)


def test_the_default_view_of_pettingzoo_is_the_seat():
    pytest.importorskip("pettingzoo")
    team = storagegym.make_parallel_env("neighborhood/paper", num_homes=6)
    seen, state = team.reset(seed=0)[0], team.state()
    # The clock and the running mean, the mean forecast, and then the home's energy and net load.
    np.testing.assert_array_equal(seen["home_1"], np.r_[state[:4], state[13:], state[5], state[8]])


def first_agent_sees(task, sees, group, change=None, **params):
    """What the first agent of a group observes in four steps. `change` alters the world before each."""
    teams = make_team_vec(task, 1, sees=sees, wrappers=[Features(harmonics=2)], **TASKS[task] | params)
    seen = [teams.reset(seed=0)[0][group][0, 0]]
    for _ in range(4):
        actions = {name: np.full(space.shape, 0.1, np.float32) for name, space in teams.action_space.items()}
        if change is not None:
            change(actions)
        seen.append(teams.step(actions)[0][group][0, 0])
    return np.array(seen)


def others_act(group):
    def change(actions):
        actions[group][:, 1:] = 0.9

    return change


@pytest.mark.parametrize(
    ("task", "group", "change", "params", "shows_from"),
    [
        (STREET, "home", others_act("home"), {}, "broadcast"),
        ("aggregator/paper", "unit", others_act("unit"), {}, "broadcast"),
        ("aggregator/paper", "unit", None, {"buy_price": (11, 14)}, "broadcast"),
        ("aggregator/paper", "unit", None, {"max_unserved_share": 0.5, "capacity_kwh": [54.2, 9, 9]}, None),
        ("aggregator/paper", "unit", None, {"wear_cost": [10, 1, 2]}, None),
        ("aggregator/paper", "aggregator", None, {"capacity_kwh": [20, 30, 40], "wear_cost": 3}, None),
        ("dispatch/paper", "store", others_act("store"), {}, "broadcast"),
        ("dispatch/paper", "store", None, {"forecast_error": 0.1}, "broadcast"),
        ("dispatch/paper", "store", None, {"capacity_kwh": [500, 300]}, None),
        ("dispatch/paper", "generator", None, {"capacity_kwh": [450, 300]}, None),
        (STREET, "home", None, {"capacity_kwh": [2, 9, 9, 9, 9, 9, 9, 9]}, None),
        (STREET, "home", None, {"forecast": "perfect"}, "common"),
    ],
)
@pytest.mark.parametrize("sees", VIEWS)
def test_an_agent_notices_only_what_its_view_holds(task, group, change, params, shows_from, sees):
    if params.get("forecast"):  # a team's view options are its own
        assert make_team_vec(task, sees=sees, **params).params.forecast == "perfect"
    usual, changed = (
        first_agent_sees(task, sees, group),
        first_agent_sees(task, sees, group, change, **params),
    )
    may_know = shows_from is not None and VIEWS.index(sees) >= VIEWS.index(shows_from)
    assert np.array_equal(usual, changed) != may_know


@pytest.mark.parametrize("sees", VIEWS)
def test_a_home_knows_of_other_homes_loads_no_earlier_than_its_view_says(homes, sees):
    def seen(frame):
        teams = make_team_vec("neighborhood/measured", sees=sees, data=frame, episode_slots=48)
        first = teams.reset(seed=0, options={"start": "2021-03-10"})[0]["home"][0, 0]
        return first, teams.step({"home": np.zeros((1, 3, 1))})[0]["home"][0, 0]

    changed = homes.copy()
    changed.loc[(changed["home"] == "h4") & (changed["time"] == "2021-03-10"), "load_kwh"] += 1
    (now, later), (other_now, other_later) = seen(homes), seen(changed)
    assert np.array_equal(now, other_now) == (sees != "common")
    assert np.array_equal(later, other_later) == (sees == "own")


@pytest.mark.parametrize("sees", VIEWS)
@pytest.mark.parametrize("task", TASKS)
def test_a_scored_team_is_given_its_view_and_nothing_else(task, sees):
    teams, given = make_team_vec(task, 2, sees=sees, split="test", **TASKS[task]), {}

    class Recorder:
        def __init__(self, name):
            self.name = name

        def predict(self, rows, state, episode_start, deterministic):
            given.setdefault(self.name, []).append(rows.copy())
            return np.tanh(rows[:, 1 : 1 + teams.action_space[self.name].shape[2]]), None

    result = storagegym.evaluate({name: Recorder(name) for name in teams.groups}, teams, episodes=2)
    seen, returns = teams.reset(seed=0)[0], 0
    for step in range(6):
        for name, values in seen.items():
            # A second call checks one agent's action, with that agent's observation in every place.
            alone = np.broadcast_to(values[:, [step % values.shape[1]]], values.shape)
            calls = np.reshape(given[name][2 * step : 2 * step + 2], (2, *values.shape))
            np.testing.assert_array_equal(calls, [values, alone])
        actions = {
            name: np.tanh(seen[name][..., 1 : 1 + one.shape[2]]) for name, one in teams.action_space.items()
        }
        seen, rewards, *_ = teams.step(actions)
        returns += next(iter(rewards.values()))[:, 0]
    np.testing.assert_allclose(result.returns, returns)
    assert (result.view, result.messages) == (sees, pytest.approx(teams.messages))


def test_a_function_that_mixes_the_agents_is_refused():
    teams = make_team_vec(STREET, sees="own")
    cheat = storagegym.as_policy(
        {"home": lambda seen: 0 * seen[..., :1] + seen[..., 4:5].mean(1)[:, None]}, teams
    )
    with pytest.raises(InputError, match="what other agents see"):
        storagegym.evaluate(cheat, STREET, episodes=2)


def test_messages_are_counted_by_hand():
    assert [make_team_vec(STREET, sees=sees).messages for sees in VIEWS] == [0, 1, 1 + 48]
    # Three units hear two prices and the last trade, which the aggregator sends.
    assert make_team_vec("aggregator/paper", sees="broadcast", num_units=3).messages == (3 * 3 + 3) / 4
    assert [make_team_vec("dispatch/paper", sees=sees).messages for sees in VIEWS] == [0, 2, 2 + 1 + 24]


def test_a_home_observes_its_size_and_its_past():
    teams = make_team_vec(STREET, sees="broadcast")
    read, net_loads, demands = teams.layouts["home"].decode, [], []
    seen = teams.reset(seed=0)[0]
    for _ in range(3):
        net_loads.append(read(seen["home"][0])["net_load"])
        seen, *_, info = teams.step({"home": np.full((1, 8, 1), 0.5)})
        demands.append(info["mean_demand"][0])
    fields = read(seen["home"][0])
    np.testing.assert_allclose(fields["capacity"], [2, 5, 10, 13.5] * 2, rtol=1e-6)
    np.testing.assert_allclose(fields["last_power"], 0.5 * np.array([0.8, 5, 2.5, 5] * 2), rtol=1e-6)
    np.testing.assert_allclose(fields["energy"][0], 3 * 0.5 * 0.4 * 0.95 / 2, rtol=1e-6)
    np.testing.assert_allclose(fields["last_deviation"], demands[-1] - np.mean(demands), atol=1e-6)
    mean = net_loads[0]
    for value in (*net_loads[1:], fields["net_load"]):
        mean = 0.5**0.5 * mean + (1 - 0.5**0.5) * value  # a half-life of two steps
    np.testing.assert_allclose(fields["recent_net_load"][:, 0], mean, atol=1e-5)


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_own_rewards_are_minus_the_bills(mode):
    teams = make_team_vec(STREET, 2, rewards="own", split="test", episode_slots=5, autoreset_mode=mode)
    run = storagegym.rollout("random", STREET, seed=1, episode_slots=5)
    teams.reset(seed=0)
    for slot, action in enumerate(run["action"]):
        rewards = teams.step({"home": np.tile(action[:, None], (2, 1, 1))})[1]["home"]
        np.testing.assert_allclose(rewards[1], -run["bill"][slot, :8], rtol=1e-9)
    following = teams.step(teams.action_space.sample())[1]["home"]
    assert following.any() == (mode == "same_step")


def test_wrappers_work_for_each_agent():
    wrappers = [
        StorageOnly(),
        Hide("capacity"),
        Features(harmonics=2),
        RelativeReward(),
        DiscreteGrid(levels=3),
    ]
    teams = wrap(make_team_vec("dispatch/solar", 2, sees="broadcast"), *wrappers)
    central = wrap(StorageVectorEnv("dispatch/solar", 2), RelativeReward())
    assert list(teams.groups) == ["store"]
    assert teams.single_action_space["store"] == gym.spaces.MultiDiscrete([3, 3])
    fields = teams.layouts["store"].fields
    assert "day_sin_harmonics" in fields and not {"capacity", "forecast_error"} & fields.keys()
    assert "forecast_error" in make_team_vec("dispatch/solar", wrappers=[Features()]).layouts["store"].fields
    teams.reset(seed=0)
    central.reset(seed=0)
    rewards = teams.step({"store": np.array([[0, 1], [2, 0]])})[1]
    np.testing.assert_array_equal(
        rewards["store"][:, 0], central.step(np.pad([[0, -1], [1, 0]], [(0, 0), (0, 4)]))[1]
    )
    banded = make_team_vec(STREET, wrappers=[DeadBand(), RelativeReward()])
    banded.reset(seed=0)
    assert not copy.deepcopy(banded).step({"home": np.full((1, 8, 1), 0.15)})[1]["home"].any()


def test_any_system_with_seats_is_a_team():
    class Shifts(storagegym.system_class("dispatch")):
        roles = team_options = {}  # noqa: RUF012

        def seats(self):
            seen_by = self.layout.seen_by
            return {
                "crew_0": Seat(seen_by(("energy",), energy=0), [0, 2, 3]),
                "crew_1": Seat(seen_by(("energy",), energy=1), [1, 4]),
            }

    teams, central = make_team_vec(Shifts(), 2, sees="own"), StorageVectorEnv(Shifts(), 2)
    assert teams.groups == {"crew_0": ["crew_0"], "crew_1": ["crew_1"]}
    assert teams.layouts["crew_1"].names == ["time_left", "day_sin", "day_cos", "energy"]
    teams.reset(seed=0)
    central.reset(seed=0)
    teams.step({"crew_0": np.tile([0.1, 0.2, 0.3], (2, 1, 1)), "crew_1": np.tile([0.4, 0.5], (2, 1, 1))})
    np.testing.assert_array_equal(
        teams.state(), central.step(np.tile([0.1, 0.4, 0.2, 0.3, 0.5, 0], (2, 1)))[0]
    )
    with pytest.raises(InputError, match="Give it `roles`"):
        make_team_vec(Shifts(), sees="broadcast")


@pytest.mark.parametrize(
    ("task", "keywords", "words"),
    [
        ("home/tou", {}, "one decision maker"),
        ("storagegym/dispatch-paper-v0", {"actions": "full"}, "whole action of its unit. Leave out actions"),
        (STREET, {"sees": "all"}, "sees cannot be"),
        (STREET, {"rewards": "mine"}, "rewards cannot be"),
        ("dispatch/paper", {"rewards": "own"}, "no bills"),
        (STREET, {"rewards": "own", "wrappers": [RelativeReward()]}, "reward of the team"),
        (STREET, {"wrappers": [Fleet()]}, "what the agents see or set"),
        (STREET, {"wrappers": [Residual("central-mpc")]}, "what the agents see or set"),
    ],
)
def test_what_no_team_can_do_is_refused(task, keywords, words):
    with pytest.raises(InputError, match=words):
        make_team_vec(task, **keywords)


def test_wrong_actions_are_named_and_change_nothing():
    teams = make_team_vec("dispatch/paper", 2)
    with pytest.raises(ResetNeeded):
        teams.state()
    teams.reset(seed=0)
    good, before = teams.action_space.sample(), teams.state()
    for actions, words in (
        (good["store"], "as a dict"),
        (good | {"store": good["store"][..., 0]}, "store: The action has shape"),
        (good | {"store": np.nan * good["store"]}, "NaN"),
    ):
        with pytest.raises(InputError, match=words):
            teams.step(actions)
    np.testing.assert_array_equal(teams.state(), before)


@pytest.mark.parametrize("seed", range(20))
def test_columns_are_numpys(seed):
    random = np.random.default_rng(seed)
    rows = random.random((random.integers(1, 20), random.integers(1, 30)), np.float32)
    runs = [np.arange(*np.sort(random.integers(0, rows.shape[1] + 1, 2))) for _ in range(random.integers(6))]
    chosen = np.concatenate([[0], *runs]).astype(int)
    np.testing.assert_array_equal(Columns(chosen).of(rows), rows[:, chosen])
