"""A policy gets the observations of its training, and its entry the right labels, or else it is refused."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import InputError, as_policy, compare, evaluate
from storagegym.wrappers import Features, Wrapper, wrap

HOME, TOU, STREET = "storagegym/Home-v0", "storagegym/home-tou-v0", "neighborhood/street"
SHORT = {"episode_slots": 48}


def row_of(policy, task, **keywords):
    board = compare({"mine": policy}, task, 2, controllers=False, **keywords)
    return board.to_frame().set_index("policy").loc["mine"]


@pytest.fixture(params=["evaluate", "compare"])
def cost(request):
    """Gives a policy's mean cost on the first two test episodes."""
    if request.param == "compare":
        return lambda policy, task, **params: row_of(policy, task, **params)["cost"]
    return lambda policy, task, **params: -evaluate(policy, task, 2, **params).returns.mean()


def own_cost(act, env):
    """The same, from a plain loop over an environment of the test split."""
    total = 0.0
    for seed in range(2):
        seen, ended = env.reset(seed=seed)[0], False
        while not ended:
            seen, _, ended, _, info = env.step(act(seen))
            total += sum(info[name] for name in env.unwrapped.system.cost_items)
    return pytest.approx(total / 2, rel=1e-5)


def power(seen):
    return np.tanh(seen[..., 1:].sum(axis=-1, keepdims=True) / 4)


class Model:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return power(observation), None


@pytest.mark.parametrize("policy", [power, Model()], ids=["function", "object"])
def test_a_policy_that_does_not_say_what_it_observes_needs_an_id(policy, cost):
    for play in (cost, as_policy, storagegym.rollout):
        with pytest.raises(InputError, match=f'pass "{TOU}" if .*"{HOME}" with preset=\'tou\''):
            play(policy, "home/tou")
    on_id = cost(policy, TOU, actions="full")
    assert on_id == own_cost(power, gym.make(TOU, actions="full", split="test"))
    bare = cost(policy, HOME, preset="tou")
    assert bare == own_cost(power, gym.make(HOME, preset="tou", split="test")) != on_id


def test_as_policy_gives_the_observations_of_an_id_with_its_keywords(cost):
    for keywords in ({"actions": "full"}, {"actions": "full", "load_scale": 2, **SHORT}):
        params = {name: value for name, value in keywords.items() if name != "actions"}
        expected = own_cost(power, gym.make(TOU, split="test", **keywords))
        assert cost(as_policy(power, TOU, **keywords), "home/tou", **params) == expected


def test_a_function_keeps_the_scales_of_its_id_on_other_loads(cost):
    with pytest.raises(InputError, match=f'change the scales.*as_policy\\(policy, "{TOU}"'):
        cost(power, TOU, actions="full", load_scale=2)
    usual = gym.make(TOU, actions="full").unwrapped.layout
    doubled = gym.make(TOU, actions="full", load_scale=2, split="test")
    with pytest.warns(UserWarning, match="trained for other load_scale"):
        played = cost(as_policy(power, TOU, actions="full"), "home/tou", load_scale=2)
    assert played == own_cost(
        lambda seen: power(usual.encode(doubled.unwrapped.layout.decode(seen))), doubled
    )
    assert played != own_cost(power, doubled)


def test_a_normaliser_must_have_the_statistics_of_training(cost):
    def normalised(**params):
        return gym.wrappers.NormalizeObservation(gym.make(HOME, **SHORT, **params))

    trained, fresh = normalised(), normalised()
    own_cost(power, trained)
    fresh.reset(seed=0)
    batch = gym.wrappers.vector.NormalizeObservation(gym.make_vec(HOME, 256, **SHORT))
    batch.reset(seed=0)
    for env in (fresh, batch):
        for play in (cost, as_policy):
            with pytest.raises(InputError, match=r"NormalizeObservation has seen only.*obs_rms"):
                play(power, env)
    test = normalised(split="test")
    fresh.obs_rms = test.obs_rms = copy.deepcopy(trained.obs_rms)
    test.update_running_mean = False
    assert (
        cost(as_policy(power, fresh), "home/paper", **SHORT) == cost(power, trained) == own_cost(power, test)
    )


@pytest.fixture
def ppo():
    sb3 = pytest.importorskip("stable_baselines3")

    def train(env):
        model = sb3.PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0, device="cpu").learn(64)
        model.policy.action_net.weight.data *= 200  # so that its actions depend on what it sees
        return model

    return train


def test_a_loaded_model_needs_the_wrappers_and_the_normaliser_of_its_training(cost, ppo, tmp_path):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")

    def featured(**params):
        return wrap(gym.make(HOME, **SHORT, **params), Features(2))

    normaliser = vec_env.VecNormalize(vec_env.DummyVecEnv([featured]))
    (model := ppo(normaliser)).save(path := tmp_path / "model")
    fresh = vec_env.VecNormalize(vec_env.DummyVecEnv([featured]))
    fresh.reset()
    for env, words in (
        (None, "This model has the space"),
        (featured(), "trained under VecNormalize"),
        (fresh, "VecNormalize has seen only 1 observation"),
    ):
        with pytest.raises(InputError, match=words):
            cost(type(model).load(path, env), "home/paper", **SHORT)
    with pytest.raises(InputError, match="normalised or stacked"):
        cost(type(model).load(path), featured())

    def act(seen):
        return model.predict(normaliser.normalize_obs(seen), deterministic=True)[0]

    for policy in (type(model).load(path, normaliser), as_policy(type(model).load(path), normaliser)):
        assert cost(policy, "home/paper", **SHORT) == own_cost(act, featured(split="test"))


class GymLimit(gym.ActionWrapper):
    def action(self, action):
        return np.clip(action, -0.2, 0.2)


class OurLimit(Wrapper):
    def action(self, raw, actions, memory):
        return np.clip(actions, -0.2, 0.2), memory


@pytest.mark.parametrize("limited", [GymLimit, lambda env: wrap(env, OurLimit())], ids=["gym", "ours"])
def test_no_policy_escapes_a_users_limit(limited, cost):
    env = limited(gym.make(HOME, **SHORT))
    for policy in ("greedy", "hindsight", "ppo", as_policy(power, HOME, **SHORT)):
        with pytest.raises(InputError, match=r"Limit may limit the actions.*into the parameters"):
            cost(policy, env)
    with pytest.raises(InputError, match="Limit may limit the actions"):
        compare({"mine": power}, env, 2)
    expected = own_cost(power, limited(gym.make(HOME, split="test", **SHORT)))
    assert cost(as_policy(power, env), "home/paper", **SHORT) == expected != cost(power, HOME, **SHORT)


@pytest.mark.parametrize("split", ["test", "validation"])
def test_no_agent_is_trained_on_held_out_days(split, tmp_path):
    for task, params in (("home/paper", {"split": split}), (gym.make(HOME, split=split), {})):
        with pytest.raises(InputError, match=f"not on split='{split}'. Leave out split"):
            storagegym.train(task, "es", steps=1, out=tmp_path / "run", **params)
    assert not any(tmp_path.iterdir())


def test_a_policy_of_the_test_split_gets_no_score_on_it(cost, ppo):
    env = gym.make(HOME, split="test", **SHORT)
    for policy in (as_policy(power, env), ppo(env)):
        with pytest.raises(InputError, match="trained or fitted on inputs of these episodes"):
            cost(policy, "home/paper", **SHORT)


def test_the_steps_are_the_larger_of_those_stated_and_those_counted(ppo):
    model = ppo(gym.make(HOME, **SHORT))
    for _ in range(4):
        model.learn(64)  # which counts from 0 again
    steps = [row_of(model, "home/paper", steps=stated, **SHORT)["steps"] for stated in (5_000_000, 10)]
    assert model.num_timesteps == 64 and steps == [5_000_000, 64]
    assert not row_of(model, "home/paper", **SHORT).notna()["steps"]
    agent = storagegym.train("home/paper", "es", steps=1, **SHORT)
    assert row_of(agent, "home/paper", steps=5, **SHORT)["steps"] == agent.description.steps > 5


@pytest.mark.parametrize("as_model", [False, True])
def test_a_team_gains_nothing_from_other_homes_by_hiding_them_in_noise(as_model, cost):
    teams, random = storagegym.make_team_vec(STREET, sees="own", **SHORT), np.random.default_rng(0)
    read = teams.layouts["home"].read

    def own(seen):
        return (0.4 - read(seen, "net_load"))[..., None]

    def team(rule, noise):
        def act(seen):
            return rule(seen) + random.normal(0, noise, (*seen.shape[:2], 1))

        class Rows:
            def predict(self, rows, state, episode_start, deterministic):
                return act(rows.reshape(-1, 8, rows.shape[1])).reshape(-1, 1), None

        return as_policy({"home": Rows() if as_model else act}, teams)

    def averaged(seen):
        return own(np.broadcast_to(seen.mean(axis=1, keepdims=True), seen.shape))

    for noise in (0, 1e-6):
        with pytest.raises(InputError, match="what other agents see"):
            cost(team(averaged, noise), STREET, **SHORT)
    test = storagegym.make_team_vec(STREET, 2, sees="own", split="test", **SHORT)

    def loop(rule):
        seen, total = test.reset(seed=0)[0], 0.0
        for _ in range(SHORT["episode_slots"]):
            seen, rewards, *_ = test.step({"home": rule(seen["home"])})
            total -= rewards["home"].mean()
        return total

    alone, together = loop(own), loop(averaged)
    assert abs(cost(team(averaged, 0.001), STREET, **SHORT) - alone) < 0.05 * abs(together - alone)
