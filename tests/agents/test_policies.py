"""Whatever a user passes as a policy plays as it does in their own loop, or is refused."""

from contextlib import closing
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import InputError
from storagegym.baselines.catalog import controllers
from storagegym.tasks.registry import registration
from storagegym.wrappers import DiscreteModes, Features, Residual, wrap

HOME = "storagegym:storagegym/Home-v0"
SLOTS = 12


def make(**params):
    return gym.make(HOME, episode_slots=SLOTS, split="train", **params)


def first_return(policy):
    return storagegym.evaluate(policy, HOME, episodes=2, episode_slots=SLOTS, split="train").returns[0]


class Doubled(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Box(-0.5, 0.5, (1,))

    def step(self, action):
        return self.env.step(2 * action)


@pytest.fixture
def sb3():
    return pytest.importorskip("stable_baselines3")


def lively(sb3, env, algo="PPO"):
    """A barely trained model, whose actions depend much on what it sees."""
    small = {"n_steps": 8, "batch_size": 8} if algo == "PPO" else {"buffer_size": 100}
    model = getattr(sb3, algo)("MlpPolicy", env, seed=0, device="cpu", **small).learn(8)
    for weights in model.policy.parameters():
        weights.data *= 3
    return model


def own_loop(model, venv):
    venv.seed(0)
    observations, total = venv.reset(), 0.0
    for _ in range(SLOTS):
        observations, rewards, *_ = venv.step(model.predict(observations, deterministic=True)[0])
        total += rewards[0]
    return total


@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
@pytest.mark.parametrize("kind", ["native", "dummy", "subprocess"])
def test_a_live_model_brings_wrappers_that_leave_the_spaces_alone(sb3, kind):
    vec_env, makers = sb3.common.vec_env, [lambda: wrap(make(), Residual("lyapunov"))]
    if kind == "native":
        venv = storagegym.make_sb3_env(HOME, 1, 0, [Residual("lyapunov")], episode_slots=SLOTS, split="train")
    else:
        venv = vec_env.DummyVecEnv(makers) if kind == "dummy" else vec_env.SubprocVecEnv(makers, "fork")
    model = lively(sb3, venv)
    with closing(venv):
        expected = own_loop(model, venv)
        if kind == "subprocess":
            with pytest.raises(InputError, match=r"other processes.*as_policy\(model, env\)"):
                first_return(model)
        policy = storagegym.as_policy(model, makers[0]()) if kind == "subprocess" else model
        assert first_return(policy) == pytest.approx(expected, rel=1e-5)
    assert first_return(storagegym.as_policy(model.policy, make())) != pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("algo", ["PPO", "SAC"])
def test_a_loaded_model_is_refused_without_its_normalisation(sb3, algo, tmp_path):
    vec_env, path = sb3.common.vec_env, tmp_path / "model.zip"
    plain = lively(sb3, make(), algo)
    plain.save(path)
    assert first_return(type(plain).load(path)) == first_return(plain)
    venv = vec_env.VecNormalize(vec_env.DummyVecEnv([make]), norm_reward=False)
    model = lively(sb3, venv, algo)
    model.save(path)
    with pytest.raises(InputError, match=r"normalised.*env="):
        first_return(type(model).load(path))
    venv.training = False
    assert first_return(type(model).load(path, venv)) == pytest.approx(own_loop(model, venv), rel=1e-5)


def test_a_loaded_model_is_refused_without_its_wrappers(sb3, tmp_path):
    lively(sb3, wrap(make(), DiscreteModes())).save(tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"Discrete\(4\).*env="):
        first_return(sb3.PPO.load(tmp_path / "model.zip"))


@pytest.mark.parametrize("foreign", [lambda env: gym.wrappers.DelayObservation(env, 1), Doubled])
def test_a_model_under_a_wrapper_that_cannot_be_repeated_is_refused(sb3, foreign):
    with pytest.raises(InputError, match=r"(DelayObservation|Doubled) changes .* cannot be repeated"):
        first_return(lively(sb3, foreign(make())))


def test_a_live_model_under_a_frame_stack_plays_as_in_its_own_loop(sb3):
    vec_env = sb3.common.vec_env
    bare = storagegym.make_sb3_env(HOME, 1, 0, [Features(2)], episode_slots=SLOTS, split="train")
    venv = vec_env.VecFrameStack(vec_env.VecNormalize(bare, norm_reward=False), 3)
    model = lively(sb3, venv)
    venv.venv.training = False
    assert first_return(model) == pytest.approx(own_loop(model, venv), rel=1e-5)


def test_a_model_loaded_with_an_environment_that_lacks_its_normalisation(sb3, tmp_path):
    vec_env, path = sb3.common.vec_env, tmp_path / "model.zip"
    venv = vec_env.VecNormalize(vec_env.DummyVecEnv([make]))
    lively(sb3, venv).save(path)
    with pytest.raises(InputError, match="trained under VecNormalize"):
        first_return(sb3.PPO.load(path, make()))
    with pytest.raises(InputError, match="has seen only 0 observation"):
        first_return(sb3.PPO.load(path, vec_env.VecNormalize(vec_env.DummyVecEnv([make]))))
    lively(sb3, venv, "SAC").save(path)
    with pytest.raises(InputError, match="nothing tells whether it needs a VecNormalize"):
        first_return(sb3.SAC.load(path, make()))


def test_a_loaded_model_is_refused_without_wrappers_that_leave_the_spaces_alone(sb3, tmp_path):
    env, path = wrap(make(), Residual("lyapunov")), tmp_path / "model.zip"
    model = lively(sb3, env)
    model.save(path)
    for wrong in (None, make(), wrap(make(), Residual("lyapunov", reach=0.5))):
        with pytest.raises(InputError, match=r"trained with .*Residual.*lyapunov"):
            first_return(sb3.PPO.load(path, wrong))
    assert storagegym.evaluate(sb3.PPO.load(path), env, 2).returns[0] == first_return(model)

    del model.action_space.made_by  # as in a file from the first release
    model.save(path)
    for task in ("home/paper", HOME):
        with pytest.raises(InputError, match="does not name the wrappers"):
            storagegym.evaluate(sb3.PPO.load(path), task, 1)
    assert first_return(storagegym.as_policy(sb3.PPO.load(path), env)) == first_return(model)


def test_a_loaded_model_gets_the_observation_options_of_its_training(sb3, tmp_path):
    model = lively(sb3, make(lookahead_slots=2))
    model.save(tmp_path / "model.zip")
    assert first_return(sb3.PPO.load(tmp_path / "model.zip")) == first_return(model)


def test_a_function_of_one_observation_may_raise_anything_on_a_batch():
    def charge(observation):
        assert observation.ndim == 1
        return [1.0]

    assert first_return(charge) == first_return(lambda rows: np.ones((len(rows), 1)))


def test_a_controller_class_is_built_for_the_task():
    assert first_return(controllers(registration(HOME))["lyapunov"]) == first_return("lyapunov")


class Stateless:
    def predict(self, observations, state, episode_start, deterministic):
        return np.zeros((len(observations), 1))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Stateless(), "return actions, None"),
        (Stateless, "is a class"),
        (SimpleNamespace(predict=lambda observations: observations), r"pass model\.predict"),
        (lambda observation: (np.zeros(1), None), r"must give an action of shape \(1,\)"),
        (lambda observation: {}["load"], r"raised KeyError\('load'\)"),
        (3, "not a policy"),
    ],
)
def test_a_mistaken_policy_is_explained(policy, message):
    with pytest.raises(InputError, match=message):
        first_return(policy)


def test_a_controller_made_for_other_parameters_is_refused():
    first_return(storagegym.make_policy("greedy", gym.make(HOME, episode_slots=SLOTS)))
    with pytest.raises(InputError, match="other values of capacity_kwh,"):
        first_return(storagegym.make_policy("greedy", make(capacity_kwh=30)))


def test_a_controller_warns_when_its_state_is_dropped():
    env = make()
    policy = storagegym.make_policy("lyapunov", env)
    action, state = policy.predict(env.reset(seed=0)[0])
    observation = env.step(action)[0]
    policy.predict(observation, state)
    with pytest.warns(UserWarning, match="Pass its state back"):
        policy.predict(observation)


def test_hindsight_needs_the_environment_itself():
    with pytest.raises(InputError, match="not its id"):
        storagegym.make_policy("hindsight", HOME).predict(make().reset(seed=0)[0])


@pytest.mark.parametrize("name", ["lyapunov", "hindsight"])
def test_a_policy_plays_a_next_step_batch_through_its_autoreset(name):
    envs, env = gym.make_vec(HOME, 2, episode_slots=SLOTS), gym.make(HOME, episode_slots=SLOTS)

    def rewards(env, steps, seed=None):
        policy, state, observation = storagegym.make_policy(name, env), None, env.reset(seed=seed)[0]
        for _ in range(steps):
            action, state = policy.predict(observation, state)
            observation, reward, *_ = env.step(action)
            yield np.ravel(reward)[0]

    assert [*rewards(envs, 2 * SLOTS + 1, 0)] == [*rewards(env, SLOTS, 0), 0, *rewards(env, SLOTS)]


def test_a_wrapper_that_remembers_is_refused():
    class Smooth(gym.ActionWrapper):
        last = 0.0

        def action(self, action):
            self.last = 0.9 * self.last + 0.1 * action
            return self.last

    with pytest.raises(InputError, match="Smooth changes observations or actions"):
        first_return(storagegym.as_policy(lambda seen: np.ones((len(seen), 1)), Smooth(make())))


def test_the_network_of_a_model_does_not_play_without_its_wrappers():
    ppo = pytest.importorskip("stable_baselines3").PPO
    wrapped = wrap(make(), Residual("greedy"))
    for env in (wrapped, make()):
        with pytest.raises(InputError, match="only the network of a model"):
            first_return(ppo("MlpPolicy", env, device="cpu").policy)
    with pytest.raises(InputError, match="sac cannot learn the action Discrete"):
        storagegym.train(wrap(make(), DiscreteModes()), "sac", steps=100)


def test_compare_takes_one_policy_and_seeds_in_any_form():
    def mine(seen):
        return np.zeros((len(seen), 1))

    for policies, seeds in ((mine, None), (mine, 3), ({"mine": [mine, mine]}, np.arange(2))):
        assert "mine" in {
            *storagegym.compare(policies, make(), 2, seeds=seeds, controllers=False).to_frame().policy
        }
    with pytest.raises(InputError, match=r"list of values for capacity_kwh"):
        storagegym.compare(mine, "home", sweep={"capacity_kwh": 5})


def test_a_memory_in_a_helper_is_refused_and_a_cache_is_not():
    class Counting:
        calls = 0

        def __call__(self, action):
            self.calls += 1
            return action / self.calls

    class Caching(gym.ActionWrapper):
        def action(self, action):
            self.half = np.float32(0.5)
            return self.half * action

    def full(seen):
        return np.ones((len(seen), 1), np.float32)

    with pytest.raises(InputError, match="TransformAction changes"):
        first_return(storagegym.as_policy(full, gym.wrappers.TransformAction(make(), Counting(), None)))
    halved = first_return(lambda seen: full(seen) / 2)
    assert first_return(storagegym.as_policy(full, Caching(make()))) == halved
    flat = gym.wrappers.vector.FlattenObservation(gym.make_vec(HOME, 2, episode_slots=SLOTS))
    assert first_return(storagegym.as_policy(lambda seen: full(seen) / 2, flat)) == halved
