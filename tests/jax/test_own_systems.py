"""A user's system runs in JAX if it follows the rules, and is refused with the reason if it does not."""

import math
import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import storagegym
from storagegym import InputError, make_jax_env
from storagegym import building as sg
from storagegym.wrappers import DiscreteGrid, Residual, Wrapper

EXAMPLE = Path(__file__).parents[2] / "scripts/examples/plugin/arbitrage.py"


@pytest.fixture
def example():
    return runpy.run_path(str(EXAMPLE))


def with_sense(example, sense):
    class Own(example["Arbitrage"]):
        driver = sg.build_driver(
            "own", example["begin"], sg.inline(sense), example["advance"], example["observe"]
        )

    return Own()


def test_the_example_of_a_plug_in_runs_unchanged(example, assert_same):
    assert_same("arbitrage/paper", capacity_kwh=2)


def test_a_subclass_keeps_its_constants(assert_same):
    class Worn(storagegym.system_class("home")):
        def assemble(self):
            super().assemble()
            self.physics = self.physics._replace(max_charge=0.01)

    assert_same(Worn(episode_slots=20), "full")


def test_the_public_words_mean_the_same_in_both(example, assert_same):
    def sense(model, state, row, now):
        price = 0.0
        for i in sg.each(5):
            price += sg.summed(0.05 * sg.uniform_pair(now.key, 5 * now.slot + i)[0])
        is_day = (now.slot % 24 > 7) & (now.slot % 24 < 20)
        state.price[row] = sg.where(is_day, price, price * np.exp(-(math.sin(now.slot) ** 2)))

    assert_same(with_sense(example, sense))


def branching(model, state, row, now):
    state.price[row] = 0.3 if now.slot > 7 else 0.1


def drawing(model, state, row, now):
    state.price[row] = 0.3 * np.random.random()


def counting(model, state, row, now):
    price = 0.0
    for _ in sg.each(3):
        price += 0.1 * sg.uniform_pair(now.key, now.slot)[0]
    state.price[row] = price


@pytest.mark.parametrize(
    ("sense", "message"),
    [
        (
            branching,
            r"at `state.price\[row\] = 0.3 if now.slot > 7 else 0.1` \(.*own_systems.py:\d+\).*`where`",
        ),
        (drawing, "`random` has no meaning in JAX"),
        (counting, "other numbers than its compiled step.*`summed`"),
    ],
)
def test_a_piece_that_breaks_the_rules_is_refused(sense, message, example):
    with pytest.raises(InputError, match=message):
        make_jax_env(with_sense(example, sense))


@dataclass
class Doubled(Wrapper):
    def reward(self, batch, raw, reward):
        return 2 * reward


@dataclass
class Rounded(Wrapper):
    def observation(self, raw, observation):
        return observation.round(1)


def task_with(wrapper):
    name, interfaces = type(wrapper).__name__.lower(), sg.Interfaces((wrapper,))
    storagegym.register_task(
        storagegym.Task("home", preset=name, parameters={"episode_slots": 12}, interfaces=interfaces)
    )
    return f"home/{name}"


def test_an_own_interface_of_built_in_wrappers_runs(assert_same):
    assert_same(task_with(DiscreteGrid(levels=5)))


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (Doubled(), r"Doubled\(\)"),
        (Rounded(), r"Rounded\(\)"),
        (Residual("idle"), "cannot trace.*actions.py"),
    ],
)
def test_a_wrapper_that_works_in_python_is_refused(wrapper, message):
    with pytest.raises(InputError, match=message):
        make_jax_env(task_with(wrapper))
