"""A user's own system, subclass or wrapper gives right numbers, or a message that names the mistake."""

import functools
from collections import namedtuple
from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numba
import numpy as np
import pytest

import storagegym
from storagegym import InputError, System, compare, evaluate, rollout
from storagegym import building as sg
from storagegym.cli.reproduce import reproduce
from storagegym.envs.vector import StorageVectorEnv
from storagegym.systems.dispatch import system as dispatch
from storagegym.tasks.registry import REGISTERED, Registration
from storagegym.wrappers import DiscreteModes, Wrapper, wrap

pytestmark = pytest.mark.slow

HOME = "storagegym/Home-v0"
Home, Dispatch, Neighborhood = map(storagegym.system_class, ("home", "dispatch", "neighborhood"))
State = namedtuple("State", "price bought")


class Parameters(sg.Parameters):
    slot_minutes: ClassVar[int] = 60
    episode_slots: sg.Slots = sg.about(4, "hours")


@sg.inline
def nothing(model, state, row, now):
    pass


@sg.inline
def sense(model, state, row, now):
    if now.slot >= 2:
        state.price[row] = model.physics * now.slot


@sg.inline
def advance(model, state, row, now, action):
    state.bought[row] = action[0]
    return -state.bought[row] * state.price[row], state.bought[row] * state.price[row]


@sg.inline
def observe(model, state, row, now, observation):
    sg.observe_clock(model, now.slot, 24, observation)


class Blind(System):
    """Its price is set only in its later hours, and is not observed."""

    name = "blind"
    parameter_class = Parameters
    driver = sg.build_driver("blind", nothing, sense, advance, observe)
    cost_unit, cost_items, other_items, rise = "$", ("paid",), (), 1.0

    def assemble(self):
        self.physics, self.action_size = self.rise, 1
        self.layout = sg.Layout(*sg.clock_fields(self.params.episode_slots))

    def new_state(self, rows):
        return State(*np.zeros((2, rows)))


def test_an_input_that_is_not_observed_stays_in_its_step():
    run = rollout(lambda seen: seen[:, :1], Blind())  # the share of the episode that is left
    assert run["price"].tolist() == [0, 0, 2, 3]
    assert run["bought"].tolist() == [1, 0.75, 0.5, 0.25]


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ((-6.0, -np.ones((4, 1))), r"must return Plan\(cost, actions\)"),
        (sg.Plan(np.inf, None), "feasible"),
        (sg.Plan(None, None), "feasible"),
        (sg.Plan(-6.0, -np.ones((3, 1))), r"shape \(3, 1\). Give \(4, 1\)"),
    ],
)
def test_a_solvers_mistake_is_named(plan, message, monkeypatch):
    parts = {"system": Blind, "solved": Blind, "hindsight": lambda system, inputs: plan}
    monkeypatch.setitem(REGISTERED, "blind", Registration("blind", "me/Blind-v0", parts))
    with pytest.raises(InputError, match=message):
        rollout("hindsight", Blind())


def test_a_system_without_experiments_cannot_be_reproduced(monkeypatch):
    monkeypatch.setitem(REGISTERED, "blind", Registration("blind", "me/Blind-v0", {"system": Blind}))
    with pytest.raises(InputError, match="no experiments"):
        reproduce("blind")


def test_a_reward_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setattr(Blind, "rise", np.nan)
    with pytest.raises(InputError, match="not a finite number"):
        evaluate("idle", Blind(), 2)


def test_inputs_from_another_generator_are_refused():
    @sg.inline
    def draw(model, state, row, now):
        state.price[row] = np.random.random()

    class Unseeded(Blind):
        driver = sg.build_driver("unseeded", nothing, draw, advance, observe)

    with pytest.raises(InputError, match="uniform_pair"):
        evaluate("idle", Unseeded(), 1)


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_function_that_is_not_inline_is_explained():
    class Plain(Blind):
        driver = sg.build_driver("plain", nothing, lambda model, state, row, now: None, advance, observe)

    with pytest.raises(numba.TypingError, match="needs @inline"):
        evaluate("idle", Plain(), 1)


def changed(base, part, **changes):
    class Changed(base):
        def assemble(self):
            super().assemble()
            own = getattr(self, part)
            setattr(
                self, part, own._replace(**{name: new(getattr(own, name)) for name, new in changes.items()})
            )

    return Changed


def test_dearer_fuel_in_a_subclass_is_dispatched_as_its_parameter_is():
    dearer = changed(Dispatch, "physics", cost_linear=lambda cost: cost + np.array([0, 0, 0.05, 0]))()
    by_parameter = evaluate("idle", "dispatch", 2, cost_linear=dearer.physics.cost_linear.tolist())
    np.testing.assert_allclose(evaluate("idle", dearer, 2).returns, by_parameter.returns)
    with pytest.raises(InputError, match="other values of the class"):
        evaluate(storagegym.make_policy("central", "dispatch"), dearer, 1)


def test_twice_the_load_in_a_subclass_has_four_times_the_variance():
    size = {"num_homes": 4, "episode_slots": 12}
    doubled = changed(Neighborhood, "source", net_load=lambda load: 2 * load)(**size)
    usual = evaluate("idle", Neighborhood(**size), 2).returns
    np.testing.assert_allclose(evaluate("idle", doubled, 2).returns, 4 * usual)


def test_a_wrapper_of_a_built_in_step_is_run():
    @sg.inline
    @functools.wraps(dispatch.advance)
    def with_fee(model, state, row, now, action):
        reward, fuel, shortfall, missing = dispatch.advance(model, state, row, now, action)
        return reward - 1.0, fuel + 1.0, shortfall, missing

    class Taxed(Dispatch):
        driver = sg.build_driver("fee", dispatch.begin, dispatch.sense, with_fee, dispatch.observe)

    assert evaluate("idle", Taxed(), 1).returns == pytest.approx(evaluate("idle", "dispatch", 1).returns - 24)


def test_the_wear_of_a_subclass_is_among_its_items():
    run = rollout("random", changed(Home, "physics", wear_cost=lambda _: 0.03)(episode_slots=24))
    assert run["wear_cost"].sum() > 0
    np.testing.assert_allclose(sum(run[name] for name in run.system.cost_items), -run["reward"])


def test_results_of_another_instance_are_set_aside_and_not_overwritten(tmp_path):
    def enter(factor):
        system = changed(Home, "physics", usage_cost=lambda cost: factor * cost)(episode_slots=24)
        compare({"mine": lambda seen: seen[:, :1]}, system, 2, tmp_path, controllers=False)
        return next(tmp_path.rglob("mine.result.json")).read_text()

    first = enter(1)
    with pytest.warns(UserWarning, match="left out"):
        assert enter(2) != first
    assert next(tmp_path.rglob("mine.result.json.replaced-1")).read_text() == first


def test_modes_follow_the_power_of_a_subclass():
    stronger = changed(Home, "physics", max_discharge=lambda kwh: 2 * kwh)(initial_energy_kwh=2)
    envs = wrap(StorageVectorEnv(stronger, 1), DiscreteModes())
    seen = stronger.layout.decode(envs.reset(seed=0)[0])
    envs.step(np.array([1]))
    assert envs.unwrapped.batch.state.energy[0] == pytest.approx(2 + seen["solar"] - seen["load"], abs=1e-6)


def test_an_input_that_changes_in_one_late_episode_outdates_optima_and_results(tmp_path, monkeypatch):
    def with_surge(kw):
        class Surge(Neighborhood):
            def assemble(self):
                super().assemble()
                batch = StorageVectorEnv(Neighborhood(**size, split="test"), 1).batch
                batch.reset(5)
                load = self.source.net_load.copy()
                load[batch.clocks["origin"][0] + 3] += kw
                self.source = self.source._replace(net_load=load)

        return Surge(**size)

    def costs(kw, policies, out):
        board = compare(policies, with_surge(kw), 6, tmp_path / out, controllers=False)
        return dict(board.to_frame()[["policy", "cost"]].to_numpy())

    size = {"num_homes": 2, "episode_slots": 8}
    costs(1, {"mine": lambda seen: 0 * seen[:, :1]}, "kept")
    with pytest.warns(UserWarning, match="hindsight, idle, mine.*left out"):
        edited = costs(3, [], "kept")
    assert costs(3, [], "kept") == edited  # and `mine` does not come back
    monkeypatch.setenv("STORAGEGYM_CACHE", str(tmp_path / "empty"))
    assert edited == costs(3, [], "new")


@dataclass
class Delay(Wrapper):
    def action(self, raw, action, memory):
        return 0 * action if memory is None else memory, action


def test_a_wrapper_forgets_at_a_reset_of_all_rows():
    envs, charge = wrap(gym.make_vec(HOME, 2), Delay()), np.ones((2, 1))
    envs.reset(seed=0)
    first = envs.step(charge)[1]
    envs.reset(seed=0)
    np.testing.assert_array_equal(envs.step(charge)[1], first)
    envs.reset(options={"reset_mask": np.array([True, False])})
    assert envs.step(charge)[4]["entry_cost"][1] > 0


def test_the_folder_of_a_run_with_one_seed_opens(tmp_path):
    agent = storagegym.train("dispatch/paper", "es", steps=2000, out=tmp_path)
    assert repr(storagegym.load_agent(tmp_path)) == repr(agent)
    assert repr(agent).startswith("<Agent es for dispatch/paper: seed 0")


SHARED = np.zeros((2, 64))


@pytest.mark.parametrize(
    "arrays",
    [
        lambda rows: (cells := np.zeros((rows, 3)), cells[:, 0]),
        lambda rows: (np.zeros(rows), np.broadcast_to(0.0, rows)),
        lambda rows: SHARED[:, :rows],
    ],
)
def test_a_state_whose_arrays_overlap_is_refused(arrays, monkeypatch):
    monkeypatch.setattr(Blind, "new_state", lambda self, rows: State(*arrays(rows)))
    with pytest.raises(InputError, match="shares its memory"):
        StorageVectorEnv(Blind(), 1)
