"""Teams in other libraries, trained teams, and teams on the leaderboard."""

import json

import numpy as np
import pytest

import storagegym
from storagegym import InputError, make_team_vec
from storagegym.agents.runs import plan_training
from storagegym.agents.training import _Training
from storagegym.wrappers import DiscreteGrid, RelativeReward

pytestmark = pytest.mark.slow

STREET, SHORT = "neighborhood/street", {"episode_slots": 48}


@pytest.mark.parametrize(
    ("task", "wrappers"), [(STREET, []), ("aggregator/paper", []), ("dispatch/paper", [DiscreteGrid()])]
)
def test_torchrl_accepts_the_specs_and_gets_the_batchs_numbers(task, wrappers):
    utils = pytest.importorskip("torchrl.envs.utils")
    keywords = {"sees": "broadcast", "episode_slots": 4, "stagger": True, "wrappers": wrappers}
    env = storagegym.make_torchrl_env(task, 3, **keywords)
    utils.check_env_specs(env)
    utils.check_marl_grouping(env.group_map, env.env.seating.agents)
    env.set_seed(7)
    steps = env.rollout(10, break_when_any_done=False)
    teams = make_team_vec(task, 3, autoreset_mode="same_step", **keywords)
    seen = teams.reset(seed=7)[0]
    for step in steps.unbind(1):
        np.testing.assert_array_equal(step["state"], teams.state())
        for name in teams.groups:
            np.testing.assert_array_equal(step[name, "observation"], seen[name])
        seen, rewards, terminated, *_ = teams.step({name: step[name, "action"].numpy() for name in seen})
        np.testing.assert_array_equal(step["next", "done"][:, 0], terminated)
        for name in teams.groups:
            np.testing.assert_allclose(step["next", name, "reward"][..., 0], rewards[name], rtol=1e-6)


@pytest.fixture
def staggered():
    pytest.importorskip("torchrl")
    return lambda: storagegym.make_torchrl_env(STREET, 3, sees="own", stagger=True, episode_slots=6)


@pytest.fixture
def follow_the_load():
    module = pytest.importorskip("tensordict.nn").TensorDictModule
    return module(lambda seen: seen[..., 4:5].tanh(), [("home", "observation")], [("home", "action")])


def own_steps(seed, steps):
    """The states, the rewards and the ends of those teams under `follow_the_load`, without TorchRL."""
    teams = make_team_vec(STREET, 3, sees="own", stagger=True, episode_slots=6, autoreset_mode="same_step")
    seen, played = teams.reset(seed=seed)[0], []
    for _ in range(steps):
        state = teams.state()
        seen, rewards, ended, *_ = teams.step({"home": np.tanh(seen["home"][..., 4:5])})
        played.append((state, rewards["home"], ended))
    return [np.stack(column, axis=1) for column in zip(*played, strict=True)]


@pytest.mark.filterwarnings("ignore:.*WeightUpdater:DeprecationWarning")  # TorchRL's collector, about itself
def test_torchrl_repeats_a_staggered_team_however_it_is_seeded(staggered, follow_the_load):
    from torchrl.collectors import Collector
    from torchrl.envs import ObservationNorm, StepCounter, TransformedEnv

    def collected(env, reset=False):
        collector = Collector(env, follow_the_load, frames_per_batch=30, auto_register_policy_transforms=True)
        collector.set_seed(4)
        if reset:
            collector.reset()
        return next(iter(collector))

    def rolled_out(env):
        first = env.reset(seed=4)
        return env.rollout(10, follow_the_load, auto_reset=False, break_when_any_done=False, tensordict=first)

    states, rewards, _ = own_steps(4, 10)
    counted = TransformedEnv(staggered(), StepCounter())
    for steps in (collected(staggered()), collected(counted), rolled_out(staggered())):
        np.testing.assert_allclose(steps["state"], states, atol=1e-5)
        np.testing.assert_allclose(steps["next", "home", "reward"][..., 0], rewards, atol=1e-5)

    def scaled():  # the collector's first observations went through this, and cannot be made again
        return TransformedEnv(staggered(), ObservationNorm(0.0, 2.0, in_keys=["state"]))

    with pytest.raises(InputError, match=r"collector\.reset\(\)"):
        collected(scaled())
    np.testing.assert_allclose(collected(scaled(), reset=True)["state"], 2 * states, atol=1e-5)


def test_torchrl_rolls_out_until_all_staggered_teams_have_ended(staggered, follow_the_load):
    env = staggered()
    env.set_seed(4)
    steps = env.rollout(100, follow_the_load, break_when_all_done=True)
    states, rewards, ended = own_steps(4, 6)
    assert steps.shape == (3, 6) and ended.argmax(axis=1).tolist() == [5, 3, 1]
    for row, last in enumerate(ended.argmax(axis=1)):
        times = np.minimum(np.arange(6), last)  # TorchRL repeats the last step of a team that has ended
        np.testing.assert_allclose(steps["state"][row], states[row, times], atol=1e-5)
        np.testing.assert_allclose(
            steps["next", "home", "reward"][row, ..., 0], rewards[row, times], atol=1e-5
        )
        np.testing.assert_array_equal(steps["next", "done"][row, :, 0], ended[row, times])
    first = follow_the_load(env.reset())
    with pytest.raises(InputError, match="has ended can wait"):
        env.step(first.set("_step", np.array([True, False, True])))


def test_the_agents_are_rows_of_one_sb3_model(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    rows = storagegym.make_sb3_env(STREET, 2, seed=4, sees="own", episode_slots=2)
    teams = make_team_vec(STREET, 2, sees="own", episode_slots=2)
    np.testing.assert_array_equal(rows.reset(), teams.reset(seed=4)[0]["home"].reshape(16, -1))
    actions = np.linspace(0, 1, 16, dtype=np.float32)[:, None]
    for _ in range(2):
        _, paid, dones, infos = rows.step(actions)
        seen, rewards, _, _, info = teams.step({"home": actions.reshape(2, 8, 1)})
    assert dones.all() and paid.tolist() == rewards["home"].ravel().tolist()
    np.testing.assert_array_equal(infos[9]["terminal_observation"], seen["home"][1, 1])
    assert infos[9]["mqd"] == info["mqd"][1]

    normalised = sb3.common.vec_env.VecNormalize(storagegym.make_sb3_env(STREET, 2, sees="own", **SHORT))
    model = sb3.PPO("MlpPolicy", normalised, n_steps=8, seed=0, device="cpu").learn(128)
    result = storagegym.evaluate(model, STREET, episodes=1, **SHORT)
    teams = make_team_vec(STREET, sees="own", split="test", **SHORT)
    seen, total = teams.reset(seed=0)[0], 0.0
    for _ in range(48):
        actions = model.predict(normalised.normalize_obs(seen["home"][0]), deterministic=True)[0]
        seen, rewards, *_ = teams.step({"home": actions[None]})
        total += rewards["home"][0, 0]
    assert (result.view, result.returns[0]) == ("own", pytest.approx(total, rel=1e-5))
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="Load it with env="):
        storagegym.evaluate(sb3.PPO.load(tmp_path / "model"), STREET, episodes=1, **SHORT)
    with pytest.raises(InputError, match=r"group= as one of \['generator', 'store'\]"):
        storagegym.make_sb3_env("dispatch/paper", sees="own")


@pytest.mark.parametrize(("algo", "steps"), [("es", 30_000), ("ppo", 9_000)])
def test_a_trained_team_has_a_network_for_each_group_and_opens_again(algo, steps, tmp_path):
    if algo == "ppo":
        pytest.importorskip("stable_baselines3")
    small = {"num_units": 3, "episode_slots": 24}
    settings = {"validation_episodes": 2}
    agent = storagegym.train("aggregator/paper", algo, sees="own", steps=steps, settings=settings, **small)
    assert (agent.description.name, agent.network.sizes) == (f"{algo}-own", {"unit": 9, "aggregator": 13})
    agent.save(tmp_path)
    assert json.loads((tmp_path / "agent.json").read_text())["sees"] == "own"
    first, again = (storagegym.evaluate(one, "aggregator/paper", 2, **small) for one in (agent, tmp_path))
    np.testing.assert_array_equal(first.returns, again.returns)
    assert (again.view, again.messages) == ("own", 0)
    assert not np.array_equal(first.returns, first.idle_returns)


def test_the_other_groups_may_be_models():
    sb3 = pytest.importorskip("stable_baselines3")
    stores = sb3.PPO("MlpPolicy", storagegym.make_sb3_env("dispatch", 2, sees="own", group="store"), seed=0)
    rewards = []
    for store in (
        stores,
        lambda seen: np.stack([stores.predict(one, deterministic=True)[0] for one in seen]),
    ):
        rows = storagegym.make_sb3_env(
            "dispatch", 2, 0, sees="own", group="generator", others={"store": store}
        )
        rows.reset()
        rewards.append(rows.step(np.zeros((8, 1)))[1])
    np.testing.assert_allclose(*rewards)
    assert not np.allclose(stores.predict(stores.env.reset(), deterministic=True)[0], 0)


def test_the_model_of_another_group_keeps_its_memory_for_one_episode():
    pytest.importorskip("stable_baselines3")
    counts = []

    class Counting:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            counts.append(np.where(episode_start, 0, -1 if state is None else state + 1))
            return np.zeros((len(observation), 1), np.float32), counts[-1]

    rows = storagegym.make_sb3_env(
        "aggregator/paper",
        2,
        0,
        sees="own",
        group="aggregator",
        others={"unit": Counting()},
        stagger=False,
        num_units=3,
        episode_slots=3,
    )
    for steps in (5, 2):
        rows.reset()
        for _ in range(steps):
            rows.step(np.zeros((2, *rows.action_space.shape)))
    assert np.array(counts).T.tolist() == [[0, 1, 2, 0, 1, 0, 1]] * 6


def test_a_groups_function_serves_another_number_of_agents():
    policy = storagegym.as_policy({"home": lambda seen: 0 * seen[..., :1]}, make_team_vec(STREET, sees="own"))
    with pytest.warns(UserWarning, match="trained for other"):
        result = storagegym.evaluate(policy, "neighborhood/paper", 2, **SHORT)
    np.testing.assert_array_equal(result.returns, result.idle_returns)
    with pytest.raises(InputError, match="also for a team"):
        policy.predict({"home_0": np.zeros(3)})


def test_an_interrupted_team_goes_on_to_the_same_weights(tmp_path, interrupt_after):
    _, system, recipe, _ = plan_training(
        STREET, SHORT, "es", steps=200_000, settings={"validation_episodes": 2}, sees="broadcast"
    )
    whole = _Training(system, recipe, 0, tmp_path / "a.npz", 1).run()
    interrupt_after(1)
    with pytest.raises(KeyboardInterrupt):
        _Training(system, recipe, 0, tmp_path / "b.npz", 1).run()
    resumed = _Training(system, recipe, 0, tmp_path / "b.npz", 1).run()
    for name, array in whole.network.arrays().items():
        np.testing.assert_array_equal(resumed.network.arrays()[name], array)


def test_es_learns_to_flatten_the_street():
    teams = make_team_vec(STREET, sees="broadcast", wrappers=[RelativeReward()], **SHORT)
    agent = storagegym.train(teams, "es", steps=2_000_000, settings={"validation_episodes": 4})
    assert agent.view == "broadcast" and agent.validation_score > 0.4


def test_what_cannot_train_a_team_is_refused():
    with pytest.raises(InputError, match="sac cannot train a team"):
        storagegym.train(STREET, "sac", sees="own")
    with pytest.raises(InputError, match="cannot build on a controller"):
        storagegym.train(STREET, "es", sees="own", residual="central-mpc")


@pytest.mark.parametrize("sees", ["own", "broadcast", "common"])
def test_the_street_comes_with_a_team_for_each_view(sees):
    result = storagegym.evaluate(f"es-{sees}", STREET, episodes=4)
    assert result.view == sees and result.score > 0.75


def test_a_team_is_ranked_against_what_sees_no_more(tmp_path):
    teams = make_team_vec(STREET, sees="broadcast", **SHORT)
    mine = storagegym.as_policy({"home": lambda seen: -0.1 * seen[..., 2:3]}, teams)
    board = storagegym.compare({"mine": mine}, STREET, 2, tmp_path, **SHORT)
    for one in (board, storagegym.make_leaderboard(tmp_path)):
        rows = one.to_frame().set_index("policy")
        assert tuple(rows.loc["mine", ["view", "messages"]]) == ("broadcast", 1)
        narrow = rows.loc[["droop", "local", "schedule", "idle"], "score"]
        assert rows.loc["mine", "strongest"] == narrow.idxmax()
        assert rows.loc["local", "strongest"] == narrow.drop("droop").idxmax()
        assert rows.loc["price-mpc (max_rounds=3)", "messages"] == 3 * 2 * 48
        assert rows.loc["central-mpc", "view"] == "central" and np.isnan(rows.loc["central-mpc", "messages"])
    chart = board.plot_messages().axes[0]
    drawn = {tuple(line.get_xdata()) for line in chart.lines}
    assert (1,) in drawn and any(line[:2] == (288, pytest.approx(960, rel=0.05)) for line in drawn)
    assert "Scores against messages" in board.to_html()


def test_the_messages_of_the_other_negotiations_are_counted_while_playing():
    admm = storagegym.make_policy("admm", "aggregator/paper", warm_queue=False, max_rounds=4)
    consensus = storagegym.make_policy("consensus", "dispatch/paper", max_rounds=50)
    with pytest.warns(storagegym.ConvergenceWarning):
        assert storagegym.evaluate(admm, "aggregator/paper", 1).messages == 1 + 2 * 4
        # Six nodes have 11 edges, and make one plan of 24 hours in two parts of 50 rounds.
        assert storagegym.evaluate(consensus, "dispatch/paper", 1).messages == pytest.approx(2 * 22 / 6 * 100)
