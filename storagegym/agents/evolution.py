"""An evolution strategy, after Salimans et al., "Evolution Strategies as a Scalable Alternative to
Reinforcement Learning".

Inputs never depend on actions, so two rows with one seed meet the same days. They play opposite changes of
the weights, and the difference of their returns is nearly free of noise. That needs no shaped reward, no
discount and no critic.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete, flatdim

from storagegym._jit.kernels import kernel, over_rows
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym.agents.learners import OVERSHOOT
from storagegym.agents.recipes import Recipe
from storagegym.agents.settings import EsSettings
from storagegym.core.system import System
from storagegym.envs.vector import StorageVectorEnv
from storagegym.errors import InputError
from storagegym.stored.network import NORMAL_LIMIT, Network, TeamNetwork
from storagegym.wrappers.fusion import Wrapped
from storagegym.wrappers.teams.seating import Seating

LANES = 32  # pairs whose networks are computed together, with vector instructions
FEWEST_SLOTS = 96  # for each change of the weights; with fewer, drawing it costs more than playing it
MOST_WEIGHTS = 100_000
FINAL_NOISE = 0.3  # of the first
ALONE = ""  # the name of a central policy's network
MOMENTUM, MEMORY = 0.9, 0.99  # Adam's


class Evolution:
    """The learner `es`, for a central policy or for a team."""

    packages: ClassVar[tuple[str, ...]] = ("numba",)

    def __init__(self, system: System[Any], recipe: Recipe, seed: int, first_seed: int, cores: int) -> None:
        self.recipe, self.seed, self.first_seed = recipe, seed, first_seed
        settings: EsSettings = recipe.settings
        self.system = system.variant(**settings.params) if settings.params else system
        slots = self.system.params.episode_slots
        self.episodes = -(-FEWEST_SLOTS // slots)  # of each row in a generation
        self.block_steps = 2 * LANES * self.episodes * slots
        self.blocks = max(min(recipe.n_envs // (2 * LANES), recipe.steps // self.block_steps), 1)
        self.population = _Population(self.system, recipe, self.blocks)
        self.parts, self.hidden = self.population.parts, settings.hidden
        self.noise = settings.choice_noise if self.parts[0].discrete else settings.noise
        self.statistics = _statistics(self.system, recipe, first_seed)
        size = self.parts[-1].weights.stop
        if size > MOST_WEIGHTS:
            raise InputError(f"es cannot learn {size:,} weights. Wrap the environment, for example in Fleet.")
        # The output starts at zero.
        self.weights, self.momentum, self.square = np.zeros(size), np.zeros(size), 0.0
        random = self._random(0)
        for part in self.parts:
            inputs = part.inputs + 1  # the last is the constant 1
            self.weights[part.weights][: self.hidden * inputs] = random.normal(
                0, inputs**-0.5, self.hidden * inputs
            )
        self.steps = self.generation = 0

    def _random(self, generation: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, generation])

    def learn(self, on_progress: Callable[[], None]) -> None:
        last_start = OVERSHOOT * self.recipe.steps - self.blocks * self.block_steps
        while not self.steps or self.steps < min(self.recipe.steps, last_start):
            self._improve()
            on_progress()

    def _improve(self) -> None:
        self.generation += 1
        done, pairs = self.steps / self.recipe.steps, self.blocks * LANES
        directions = self._random(self.generation).standard_normal(
            (self.blocks, len(self.weights), LANES), "f4"
        )
        changes = directions * np.float32(self.noise * (1 - (1 - FINAL_NOISE) * done))
        episodes = self.episodes
        seeds = self.first_seed + (self.generation * episodes * pairs + np.arange(episodes * pairs))
        seeds = seeds.reshape(episodes, self.blocks, LANES)
        networks = [
            (
                self.weights[part.weights].astype(np.float32),
                np.ascontiguousarray(changes[:, part.weights]).reshape(len(changes), -1),
                np.stack([mean, 1 / deviation]),
            )
            for part, (mean, deviation) in zip(self.parts, self.statistics, strict=True)
        ]
        leads = np.asarray(sum(self.population.leads(networks, of_episode) for of_episode in seeds))
        # Scaled by their own spread, the returns may have any unit, and no rare episode decides a step.
        spread = np.quantile(np.abs(leads), 0.9) or np.abs(leads).max() or 1.0
        gradient = np.einsum("bwl,bl->w", directions, (leads / spread).clip(-2, 2).astype(np.float32))
        # Adam, with one second moment for all weights, so that those which matter little move little.
        self.momentum += (1 - MOMENTUM) * (gradient - self.momentum)
        self.square += (1 - MEMORY) * (float(np.mean(gradient**2)) - self.square)
        size = (self.square / (1 - MEMORY**self.generation)) ** 0.5 or 1.0
        self.weights += self.recipe.learning_rate * self.noise * (1 - done) * self.momentum / size
        self.steps += self.blocks * self.block_steps

    def network(self) -> Network | TeamNetwork:
        networks = {}
        for part, statistics in zip(self.parts, self.statistics, strict=True):
            inputs, (mean, deviation) = part.inputs, np.array(statistics, np.float64)
            first, second = np.split(
                self.weights[part.weights].astype(np.float32), [self.hidden * (inputs + 1)]
            )
            first, second = first.reshape(self.hidden, -1).T, second.reshape(part.outputs, -1).T
            layers = [(first[:inputs], first[inputs]), (second[inputs + 1 :], second[inputs])]
            output: Any = "argmax" if part.discrete else "clip"
            networks[part.name] = Network(mean, deviation, layers, "softsign", output, second[:inputs])
        return networks[ALONE] if self.recipe.sees is None else TeamNetwork(networks)

    def snapshot(self) -> dict[str, Any]:
        counts = {"square": self.square, "steps": self.steps, "generation": self.generation}
        return {
            name: np.array(value)
            for name, value in (counts | {"weights": self.weights, "momentum": self.momentum}).items()
        }

    def restore(self, arrays: dict[str, Any]) -> None:
        self.weights, self.momentum, self.square = (
            arrays["weights"],
            arrays["momentum"],
            float(arrays["square"]),
        )
        self.steps, self.generation = int(arrays["steps"]), int(arrays["generation"])


class _Part(NamedTuple):
    """The network that a group of agents shares. A central policy is a group of one."""

    name: str
    agents: int
    inputs: int
    action_space: Any  # of one agent
    weights: slice  # among those of all parts

    @property
    def discrete(self) -> bool:
        return isinstance(self.action_space, Discrete)

    @property
    def outputs(self) -> int:
        return int(flatdim(self.action_space))


class _Population:
    """The rows of a generation. In each block, `LANES` rows add their change, and as many subtract it.

    Observations and actions are lists with an array for each part, of `[rows, agents, ...]`.
    """

    def __init__(self, system: System[Any], recipe: Recipe, blocks: int) -> None:
        env = StorageVectorEnv(system, 2 * LANES * blocks)
        self.seating = None if recipe.sees is None else Seating(system, recipe.wrappers, recipe.sees)
        wrappers = recipe.wrappers if self.seating is None else self.seating.rewarding
        self.wrapped = Wrapped(env, env.single_observation_space, env.single_action_space, wrappers)
        self.batch, self._steps = env.batch, env.batch.new_steps(1)
        self.hidden = recipe.settings.hidden
        self._answer = self._steps.observations[0, 0], self._steps.ledger[0, 0]
        groups = [(ALONE, 1, self.wrapped.stack.sizes, self.wrapped.stack.action_space)]
        if self.seating is not None:
            groups = [
                (name, len(one.agents), one.layout.size, one.one_action_space)
                for name, one in self.seating.groups.items()
            ]
        self.parts: list[_Part] = []
        for name, agents, inputs, space in groups:
            first = self.parts[-1].weights.stop if self.parts else 0
            size = self.hidden * (inputs + 1) + flatdim(space) * (inputs + 1 + self.hidden)
            self.parts.append(_Part(name, agents, inputs, space, slice(first, first + size)))

    def _divided(self, seen: Floats32) -> list[Floats32]:
        if self.seating is None:
            return [np.ascontiguousarray(seen, np.float32)[:, None]]
        return list(self.seating.observation(seen).values())

    def reset(self, seeds: Ints) -> list[Floats32]:
        return self._divided(self.wrapped.after_reset(self.batch.reseed(seeds)))

    def step(self, actions: list[Any]) -> tuple[list[Floats32], Floats]:
        if self.seating is None:
            whole = self.wrapped.action(actions[0][:, 0])
        else:
            whole = self.seating.action(
                self._answer[0], dict(zip(self.seating.groups, actions, strict=True)), None
            )[0]
        seen, rewards = self.wrapped.step(self._bare_step, whole)
        return self._divided(seen), rewards

    def _bare_step(self, actions: Floats32) -> tuple[Floats32, Floats]:
        self.batch.step(np.ascontiguousarray(actions, np.float32)[None], self._steps)
        return self._answer

    def leads(self, networks: list[tuple[Floats32, Floats32, Floats32]], seeds: Ints) -> Floats:
        """Play each pair, and give the return with its change added less that with it subtracted.

        A network is its weights, their changes, and the inputs' means with one over their deviations.
        """
        seen, rows, parts = self.reset(np.tile(seeds, 2).ravel()), self.batch.rows, self.parts
        units = [np.ones((part.inputs + 1 + self.hidden, 2 * LANES), np.float32) for part in parts]
        outputs = [np.empty((rows, part.agents, part.outputs), np.float32) for part in parts]
        total, returns, discrete = np.empty(2 * LANES, np.float32), np.zeros(rows), parts[0].discrete
        for _ in range(self.batch.system.params.episode_slots):
            for i, network in enumerate(networks):
                _decide(*network, seen[i], units[i], total, outputs[i])
            seen, rewards = self.step([one.argmax(axis=2) for one in outputs] if discrete else outputs)
            returns += rewards
        added, subtracted = returns.reshape(-1, 2, LANES).swapaxes(0, 1)
        return np.asarray(added - subtracted)


def _statistics(system: System[Any], recipe: Recipe, seed: int) -> list[tuple[Floats32, Floats32]]:
    """Measure the mean and deviation of each observed number, under random actions that last a while."""
    population, actions = _Population(system, recipe, 2), []
    rows, slots, random = population.batch.rows, system.params.episode_slots, np.random.default_rng(seed)
    for part in population.parts:
        part.action_space.seed(seed)
        actions.append(
            np.array([[part.action_space.sample() for _ in range(part.agents)] for _ in range(rows)])
        )
    seen, sums = (
        population.reset(seed + np.arange(rows)),
        [np.zeros((2, part.inputs)) for part in population.parts],
    )
    for slot in range(slots):
        for total, values in zip(sums, seen, strict=True):
            flat = values.reshape(-1, values.shape[2])
            total += flat.mean(axis=0, dtype=np.float64), np.square(flat, dtype=np.float64).mean(axis=0)
        actions = [random.permutation(one) for one in actions] if slot % 6 == 0 else actions
        seen, _ = population.step(actions)
    statistics = []
    for mean, square in (total / slots for total in sums):
        deviation = np.sqrt(np.maximum(square - mean**2, 0))
        statistics.append(
            (mean.astype(np.float32), np.where(deviation > 1e-5, deviation, 1.0).astype(np.float32))
        )
    return statistics


@over_rows
def _weigh(weights: Floats32, changes: Floats32, units: Floats32, total: Floats32) -> None:
    """Sum up each row's first `len(weights)` units, with weights. Flat arrays keep the strides constant."""
    for row in range(2 * LANES):
        total[row] = 0.0
    for i in range(len(weights)):
        change, added, subtracted = changes[i * LANES :], units[2 * i * LANES :], units[(2 * i + 1) * LANES :]
        for lane in range(LANES):
            total[lane] += (weights[i] + change[lane]) * added[lane]
            total[LANES + lane] += (weights[i] - change[lane]) * subtracted[lane]


def _decide_rows(
    weights: Floats32,
    changes: Floats32,  # [blocks, weights * LANES]
    scaling: Floats32,
    seen: Floats32,  # [rows, agents, inputs]
    units: Floats32,  # scratch memory, [inputs and 1 and hidden units, 2 * LANES]
    total: Floats32,  # scratch memory
    outputs: Floats32,
) -> None:
    """Compute what `Network` computes, with other weights for each row."""
    inputs, limit, flat = seen.shape[2], np.float32(NORMAL_LIMIT), units.reshape(-1)
    for place in range(len(changes) * seen.shape[1]):
        block, agent = divmod(place, seen.shape[1])
        rows, answers, first = seen[2 * LANES * block :], outputs[2 * LANES * block :], 0
        for i in range(inputs):
            mean, gain = scaling[0, i], scaling[1, i]
            for row in range(2 * LANES):
                units[i, row] = rows[row, agent, i]
            for row in range(2 * LANES):
                units[i, row] = min(max((units[i, row] - mean) * gain, -limit), limit)
        for unit in range(inputs + 1, len(units)):
            _weigh(weights[first : first + inputs + 1], changes[block, first * LANES :], flat, total)
            first += inputs + 1
            for row in range(2 * LANES):
                units[unit, row] = total[row] / (np.float32(1) + abs(total[row]))
        for output in range(outputs.shape[2]):
            _weigh(weights[first : first + len(units)], changes[block, first * LANES :], flat, total)
            first += len(units)
            for row in range(2 * LANES):
                answers[row, agent, output] = total[row]


_decide = kernel(_decide_rows, _nrt=False)
