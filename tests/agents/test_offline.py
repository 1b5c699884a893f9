"""Data sets for offline learning, with Minari and d3rlpy."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from manuals import blocks

import storagegym
from storagegym import InputError, evaluate, record_dataset
from storagegym.wrappers import DiscreteModes, RelativeReward, wrap

pytestmark = pytest.mark.slow

minari = pytest.importorskip("minari")
TOU, HOME, SHORT = "storagegym/home-tou-v0", "storagegym/Home-v0", {"episode_slots": 48}


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))


def return_of(act, env, seed):
    (seen, _), total, ended = env.reset(seed=seed), 0.0, False
    while not ended:
        seen, reward, ended, *_ = env.step(act(seen[None])[0])
        total += reward
    return total


@pytest.mark.parametrize(
    ("policy", "env", "params"),
    [
        ("mpc", TOU, {"actions": "full"}),
        ("hindsight", "home/tou", {}),
        ("mpc", "home/paper", {"infos": True}),
        (lambda seen: 3 * seen[:, 1:4], TOU, {}),
        ("ppo", "storagegym/home-paper-v0", {}),
    ],
)
def test_a_recorded_data_set_is_what_its_environment_gives(policy, env, params, monkeypatch):
    monkeypatch.setattr("storagegym.scoring.minari_export.NUMBERS_AT_ONCE", 3000)
    policy = storagegym.as_policy(policy, env, **SHORT) if callable(policy) else policy
    record_dataset(policy, env, "home/test-v0", 3, 5, **SHORT, **params)
    dataset = minari.load_dataset("home/test-v0")
    again, episode = dataset.recover_environment(), dataset[2]
    first = again.reset(seed=7)[0]
    seen, rewards, ended, _, infos = zip(*map(again.step, episode.actions), strict=True)
    np.testing.assert_array_equal([first, *seen], episode.observations)
    assert (rewards, ended) == (tuple(episode.rewards), tuple(episode.terminations))
    assert dataset.total_steps == 144 and all(action in again.action_space for action in episode.actions)
    cost = sum(info[name] for info in infos for name in again.unwrapped.system.cost_items)
    own = {name: value for name, value in params.items() if name != "infos"}
    assert -cost == pytest.approx(
        evaluate(policy, env, 1, 7, split="train", **SHORT, **own).returns[0], rel=1e-5
    )
    if "infos" in params:
        assert episode.infos["trade_cost"][1:].tolist() == [info["trade_cost"] for info in infos]
    with pytest.raises(InputError, match="already exists"):
        record_dataset(policy, env, "home/test-v0", 1, **SHORT, **params)


def test_a_refused_data_set_leaves_nothing_behind(tmp_path):
    record_dataset("idle", "home/paper", "kept-v0", 1, **SHORT)
    before = sorted(tmp_path.rglob("*"))
    for name in ("foo", "ns/eta-0.9-v0", "../x-v0", "a/../../x-v0", "a b-v0", "x-v0\n", "", 3):
        with pytest.raises(InputError, match="no id of a data set"):
            record_dataset("idle", "home/paper", name, 1, **SHORT)
    for env in (gym.make(TOU, **SHORT), wrap(gym.make(HOME, **SHORT), DiscreteModes())):
        with pytest.raises(InputError, match='actions="full"'):
            record_dataset("mpc", env, "ns/never-v0")
    assert sorted(tmp_path.rglob("*")) == before and list(minari.list_local_datasets()) == ["kept-v0"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(TOU, actions="full", **SHORT),
        lambda: gym.make(HOME, preset="tou", **SHORT),
        lambda: gym.make(HOME, preset="tou", split="validation", **SHORT),
        lambda: wrap(gym.make(HOME, preset="tou", **SHORT), RelativeReward(energy_price=0.07)),
    ],
)
def test_minaris_normalised_score_on_the_evaluation_environment_is_our_score(make):
    def act(seen):
        return np.tanh(seen[:, 2:3])

    record_dataset("idle", env := make(), "scored-v0", 1)
    dataset = minari.load_dataset("scored-v0")
    result, test = evaluate(act, env, split="test"), dataset.recover_environment(eval_env=True)
    assert dataset.recover_environment().unwrapped.params.split == env.unwrapped.params.split
    returns = np.array([return_of(act, test, result.seed + i) for i in range(len(result.returns))])
    assert minari.get_normalized_score(dataset, returns).mean() == pytest.approx(result.score, rel=1e-4)
    assert abs(result.score) > 0.01


def test_there_are_no_reference_scores_where_hindsight_saves_nothing():
    assert evaluate("idle", "home/paper", **SHORT).score is None
    dataset = record_dataset("idle", "home/paper", "flat-v0", 1, **SHORT)
    assert dataset.recover_environment(eval_env=True).unwrapped.params.split == "test"
    with pytest.raises(ValueError, match="Reference score not provided"):
        minari.get_normalized_score(dataset, np.zeros(1))


@pytest.mark.filterwarnings("ignore")
def test_d3rlpy_learns_from_a_data_set_as_the_manual_shows(tmp_path, monkeypatch, capsys):
    d3rlpy = pytest.importorskip("d3rlpy")
    monkeypatch.chdir(tmp_path)
    dataset = record_dataset("self-consumption", TOU, "tou/mpc-v0", 2, actions="full")
    buffer, env = d3rlpy.datasets.get_minari("tou/mpc-v0")
    assert buffer.transition_count == dataset.total_steps and env.action_space == dataset.action_space

    (block,) = blocks(Path(__file__).parents[2] / "docs/reference/libraries.md", "py")
    names = {"d3rlpy": d3rlpy, "minari": minari, "storagegym": storagegym}
    block = block.replace("n_steps=10_000", "n_steps=1000, n_steps_per_epoch=1000")
    exec(block.replace(", actions=", ", 2, actions="), names)
    assert float(capsys.readouterr().out.split()[-1]) > 0.3  # idle scores 0, and its teacher 0.72
    # The second episode begins where ours does, which with get_minari it does not.
    model, first = names["model"], dataset[1].observations[0]
    assert np.array_equal(names["episodes"][1].observations[0], first)
    assert np.array_equal(buffer.episodes[1].observations[1], first)
    result, test = evaluate(model.predict, TOU, 1, actions="full"), dataset.recover_environment(eval_env=True)
    saving = return_of(model.predict, test, result.seed) * test.unwrapped.reward_unit
    assert result.returns - result.idle_returns == pytest.approx(saving, rel=1e-4)
    board = storagegym.compare({"bc": model.predict}, TOU, 1, controllers=False, actions="full", steps=0)
    assert board.to_frame().set_index("policy")["score"]["bc"] == pytest.approx(result.score)
    with pytest.raises(InputError, match=r"pass model\.predict"):
        evaluate(model, TOU, 1, actions="full")
