"""From a task's id, through a learner, to a score and a table."""

import json

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

import storagegym
from storagegym import InputError, compare, evaluate
from storagegym.cli import app
from storagegym.stored.results import read_results

pytestmark = pytest.mark.slow

sb3 = pytest.importorskip("stable_baselines3")
TOU, DISPATCH, SHORT = "storagegym/home-tou-v0", "storagegym/dispatch-paper-v0", {"episode_slots": 48}


def untrained(env):
    """Its weights are made larger, so that its actions depend on what it sees."""
    model = sb3.PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0, device="cpu").learn(16)
    model.policy.action_net.weight.data *= 200
    return model


def own_loop(act, env):
    (seen, _), cost, ended = env.reset(seed=0), 0.0, False
    while not ended:
        seen, _, ended, _, info = env.step(act(seen))
        cost += sum(info[name] for name in env.unwrapped.system.cost_items)
    return -cost


@pytest.mark.parametrize("actions", ["simple", "full"])
@pytest.mark.parametrize("task", ["home/paper", "home/tou", "aggregator/paper", "neighborhood/paper"])
def test_a_model_is_scored_as_it_plays_also_after_saving_and_loading(task, actions, tmp_path):
    env_id = storagegym.tasks.registry.all_tasks()[task].env_id
    model = untrained(gym.make(env_id, actions=actions, **SHORT))
    model.save(tmp_path / "model")
    loaded, test = (
        sb3.PPO.load(tmp_path / "model", device="cpu"),
        gym.make(env_id, actions=actions, split="test", **SHORT),
    )
    expected = own_loop(lambda seen: model.predict(seen, deterministic=True)[0], test)
    for policy, where in ((model, task), (loaded, task), (loaded, env_id), (loaded, test)):
        result = evaluate(policy, where, 1, **({} if where is test else SHORT))
        assert result.returns[0] == pytest.approx(expected, rel=1e-5) != result.idle_returns[0]


def test_a_loaded_model_keeps_its_scales_and_knows_its_parameters(tmp_path):
    untrained(gym.make(TOU, capacity_kwh=4, **SHORT)).save(tmp_path / "model")
    loaded = sb3.PPO.load(tmp_path / "model", device="cpu")
    with pytest.warns(UserWarning, match="trained for other capacity_kwh"):
        evaluate(loaded, "home/tou", 1, **SHORT)
    with pytest.raises(InputError, match="trained on home, not on dispatch"):
        evaluate(loaded, "dispatch/paper", 1)
    untrained(sb3.common.vec_env.VecNormalize(storagegym.make_sb3_env(TOU, **SHORT))).save(tmp_path / "model")
    with pytest.raises(InputError, match="normalised"):
        evaluate(sb3.PPO.load(tmp_path / "model", device="cpu"), "home/tou", 1, **SHORT)


def test_a_function_sees_what_the_id_shows_and_controllers_are_as_on_the_task():
    def act(seen):
        return np.tanh(seen[..., 1:4])

    expected = own_loop(act, gym.make(TOU, split="test"))
    assert evaluate(act, TOU, 1).returns[0] == pytest.approx(expected)
    on_task, on_id = (
        compare(["random", "mpc"], task, 2, controllers=False).to_frame()
        for task in ("home/tou", gym.make(TOU))
    )
    assert on_id[["policy", "cost"]].equals(on_task[["policy", "cost"]])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    for task in ("dispatch/paper", "dispatch/solar"):
        env_id = storagegym.tasks.registry.all_tasks()[task].env_id
        models = [untrained(gym.make(env_id)), untrained(gym.make(env_id))]
        models[1].policy.action_net.bias.data += 0.5
        curves = [[(0, 0.0), (16, 0.1)], np.array([[0, 0.0], [16, 0.2]])]
        compare({"brief": models}, task, 4, out, steps=16, curves=curves, controllers=False)
        compare(
            {"long": lambda seen: seen[:, :6]}, env_id, 4, out, steps=10**6, controllers=False, actions="full"
        )
        bare = gym.make("storagegym/Dispatch-v0", preset="solar" if task == "dispatch/solar" else None)
        compare({"bare": lambda seen: seen[:, :6]}, bare, 4, out, controllers=False)
    return out


def test_results_record_the_interface_and_a_table_can_be_narrowed(capsys, folder):
    (record,) = [
        one
        for key, one in read_results(folder).items()
        if key[1:] == ("brief", 1) and not one.conditions.preset
    ]
    assert (record.interface, record.training.steps, record.training.curve[1]) == ("simple", 16, (16, 0.2))
    assert record.wrappers[0] == "StorageOnly(dead_band=0.2)"
    board = storagegym.make_leaderboard(folder, out=folder)
    board.show(details=True)
    printed = capsys.readouterr().out
    assert "interface" in printed and "Wrappers of es: StorageOnly(dead_band=0.2)" in printed
    assert "Wrappers" not in repr(board)

    def entries(**limits):
        frame = board.narrow(**limits).to_frame().dropna(subset="interface")
        return dict(zip(frame["policy"], frame["interface"], strict=True))

    assert entries(interface="full") == {"long": "full"} and entries(budget=100_000) == {"brief": "simple"}
    assert entries(interface="own", budget=2e6) == {"ppo": "own"} and "bare" in entries(interface="own")
    narrowed = board.narrow("full", 10).to_markdown()
    assert "| mpc" in narrowed and "long (" in narrowed and "| long |" not in narrowed
    with pytest.raises(InputError, match="within the budget"):
        board.narrow("full", 10).plot()
    chart = board.plot().axes[0]
    assert [[0, 0], [16, 0.2]] in [line.get_xydata().tolist() for line in chart.lines]
    assert "Scores against the steps" in board.to_html()
    printed = (
        CliRunner()
        .invoke(app, ["leaderboard", str(folder), "--interface=full", f"--curves={folder}/a.png"])
        .output
    )
    assert "long" in printed and "brief" not in printed and (folder / "a.png").stat().st_size > 5000
    with pytest.raises(InputError, match="interface cannot be"):
        board.narrow("easy")


def test_a_loop_over_seeds_loses_no_result(tmp_path):
    def enter(level):
        policy = {"loop": lambda seen: np.full((len(seen), 2), level)}
        curves = {"loop": [[(0, 0.0), (10, level)]]}
        return storagegym.compare(
            policy, "storagegym/dispatch-paper-v0", 2, tmp_path, curves=curves, controllers=False
        )

    enter(0.5)
    enter(0.5)
    with pytest.warns(UserWarning, match=r"is replaced.*give seeds=\[N\]"):
        board = enter(0.7)
    (kept,) = tmp_path.rglob("*.replaced-*")
    assert json.loads(kept.read_text())["training"]["curve"] == [[0, 0], [10, 0.5]]
    assert board.to_frame(by_seed=True).query("policy == 'loop'")["curve"].item()[1] == (10, 0.7)
    with pytest.raises(InputError, match="'other', which is no entry"):
        storagegym.compare({"loop": "es"}, "dispatch", 2, curves={"other": []})


def test_the_bare_layout_refuses_an_ids_observation_of_its_own_size():
    env = gym.make("storagegym/home-tou-v0").unwrapped
    observation, _ = env.reset(seed=0)
    assert env.layout.size == env.system.layout.size
    assert env.layout.decode(observation)["energy"] == pytest.approx(0, abs=1e-5)
    with pytest.raises(InputError, match="outside its bounds"):
        env.system.layout.decode(observation)
    assert env.system.layout.decode(env.system.layout.space().high)["energy"] >= 10


@pytest.mark.filterwarnings("ignore")
def test_rliable_takes_a_row_for_each_seed(folder):
    library, metrics = (pytest.importorskip(f"rliable.{name}") for name in ("library", "metrics"))
    board = storagegym.make_leaderboard(folder, out=folder)
    matrices, frame = board.to_rliable(), board.to_frame()
    assert matrices["brief"].shape == (2, 2) and "ppo" not in matrices  # it comes with one of the tasks only
    assert board.to_frame(by_seed=True).query("policy == 'brief'")["seed"].tolist() == [0, 1, 0, 1]
    means, _ = library.get_interval_estimates(
        matrices, lambda scores: np.array([metrics.aggregate_mean(scores)]), reps=5
    )
    assert means["brief"][0] == pytest.approx(frame.query("policy == 'brief'")["score"].mean())


def test_an_action_wrapper_of_ones_own_makes_the_interface_ones_own():
    env = gym.wrappers.TransformAction(gym.make(DISPATCH), np.sign, None)
    policy = storagegym.as_policy(lambda seen: seen[:, :2], env)
    row = (
        compare({"mine": policy}, "dispatch", 2, controllers=False).to_frame().set_index("policy").loc["mine"]
    )
    assert row["interface"] == "own" and row["wrappers"].endswith("TransformAction")


@pytest.mark.parametrize("algo", ["es", "ppo"])
def test_train_takes_an_id_and_its_agent_is_saved_with_the_interface(algo, tmp_path):
    agent = storagegym.train(TOU, algo, steps=1, actions="full", out=tmp_path, **SHORT)
    rows = compare([tmp_path], "home/tou", 2, controllers=False, **SHORT).to_frame().set_index("policy")
    assert rows["interface"][f"{algo}-full"] == "full"
    assert rows["cost"][f"{algo}-full"] == -evaluate(agent, "home/tou", 2, **SHORT).returns.mean()


def test_settings_are_applied_recorded_or_refused(tmp_path):
    def train(algo="es", **settings):
        return storagegym.train("dispatch/paper", algo, steps=30_000, settings=settings)

    frozen = train(learning_rate=0, hidden=3)
    assert (
        frozen.network.layers[0][0].shape[1] == 3
        and not frozen.network.direct.any()
        and train().network.direct.any()
    )
    assert frozen.description.settings == {"learning_rate": 0, "hidden": 3} and frozen.validation_score == 0
    assert train("ppo", policy_kwargs={"net_arch": [5]}, gamma=0.5).network.layers[0][0].shape[1] == 5
    for algo, name, value, message in [
        ("es", "gamma", 0.9, "no setting 'gamma' of es"),
        ("es", "noise", -1, "noise of es cannot be -1"),
        ("ppo", "clip", 0.1, "ppo has no setting 'clip'.*clip_range"),
        ("ppo", "clip_range", abs, "must be numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            train(algo, **{name: value})
    with pytest.raises(InputError, match="learning_rate is a setting of ppo"):
        storagegym.train("dispatch/paper", learning_rate=0.1)
    command = ["train", "dispatch", "--algo=es", "--steps=1", "--no-rank", f"--out={tmp_path}", "--setting"]
    CliRunner().invoke(app, [*command, "noise=0.5"], catch_exceptions=False)
    assert json.loads((tmp_path / "seed-0/agent.json").read_text())["settings"] == {"noise": 0.5}
    assert "other settings" in CliRunner().invoke(app, [*command, "noise=0.4"]).output


def test_the_curve_shows_the_score_from_the_start_also_in_tensorboard(tmp_path):
    reader = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    agent = storagegym.train("dispatch/paper", "es", steps=8_000_000, tensorboard=tmp_path)
    steps, scores = zip(*agent.description.scores, strict=True)
    assert (steps[0], scores[0]) == (0, 0) and steps[1] < 8_000_000 / 100 and scores[1] < 0.7 < scores[-1]
    assert agent.validation_score == pytest.approx(
        evaluate(agent, "dispatch/paper", split="validation").score
    )
    (folder,) = tmp_path.glob("dispatch/paper/es-*/seed-0")
    events = reader.EventAccumulator(str(folder)).Reload().Scalars("validation/score")
    np.testing.assert_allclose(
        [(event.step, event.value) for event in events], agent.description.scores, rtol=1e-6
    )


def test_each_task_and_each_trial_of_optuna_has_its_own_curve_in_tensorboard(tmp_path):
    optuna = pytest.importorskip("optuna")
    reader = pytest.importorskip("tensorboard.backend.event_processing.event_multiplexer")
    agents = []

    def train(task, noise):
        settings = {"noise": noise, "validation_episodes": 2}
        agents.append(storagegym.train(task, "es", steps=30_000, settings=settings, tensorboard=tmp_path))
        return agents[-1].validation_score

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler(0))
    study.optimize(lambda trial: train("dispatch/paper", trial.suggest_float("noise", 0.01, 0.1)), 2)
    assert study.best_value == max(agent.validation_score for agent in agents)
    train("home/paper", 0.05)
    logs = reader.EventMultiplexer().AddRunsFromDirectory(str(tmp_path)).Reload()
    read = [[(one.step, one.value) for one in logs.Scalars(run, "validation/score")] for run in logs.Runs()]
    written = [[(step, float(np.float32(score))) for step, score in one.description.scores] for one in agents]
    assert sorted(read) == sorted(written) and written[0] != written[1]


def test_schedule_replays_the_mean_action_of_the_training_days():
    runs = [
        storagegym.rollout("self-consumption", "home/tou", seed, split="train", **SHORT) for seed in range(3)
    ]
    policy = storagegym.make_policy(
        "schedule",
        gym.make("storagegym/Home-v0", preset="tou", **SHORT),
        controller="self-consumption",
        days=3,
    )
    for seed in (0, 1):
        actions = storagegym.rollout(policy, "home/tou", seed, **SHORT)["action"]
        np.testing.assert_allclose(actions, np.mean([run["action"] for run in runs], axis=0), atol=1e-6)
    with pytest.raises(InputError, match="needs a controller"):
        storagegym.make_policy("schedule", "home/tou", controller="schedule")


def test_a_learner_refuses_an_id_whose_action_it_cannot_learn():
    with pytest.raises(InputError, match="task's name, home/tou"):
        storagegym.train("storagegym/home-tou-v0", "dqn", steps=1)


def test_standardising_does_not_blow_up_a_feature_that_is_zero_but_for_rounding():
    env = gym.make("storagegym/home-peak-v0", recent_past=True, randomize={"price_scale": (0.5, 2)})
    columns = env.get_wrapper_attr("layout").columns["price_error"]  # a tariff's forecast has no error
    seen = [env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(96))]
    assert np.abs(np.array(seen)[:, columns]).max() < 1e-5


@pytest.mark.parametrize("task", ["home/peak", "dispatch/solar"])
def test_es_keeps_a_small_budget_and_its_folder_is_not_hidden_by_another_agent(task, tmp_path):
    agent = storagegym.train(task, "es", steps=100_000, out=tmp_path)
    assert 80_000 < agent.description.steps <= 110_000
    with pytest.raises(InputError, match="holds the seeds of a training"):
        agent.save(tmp_path)
