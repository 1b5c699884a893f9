"""Rewards that are easier to learn from, and that rank all policies as the environment's own do."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from storagegym.arrays import Floats, Floats32
from storagegym.envs.batch import Batch
from storagegym.envs.system import System
from storagegym.wrappers.base import Wrapper


@dataclass
class RelativeReward(Wrapper):
    """The reward less idle's on the same inputs, plus the change of a potential.

    No action changes idle's reward, and the potential is 0 at both ends of an episode. So the return is
    the policy's own less idle's, whatever the options.

    The potential values the energy stored since the start at `energy_price`, in cost units per kWh, and
    the Aggregator's service budget beyond an even pace at `budget_price` per slot's share. A `..._slope`
    lowers that price by so much for each further unit held.
    """

    energy_price: float = 0.0
    energy_slope: float = 0.0
    budget_price: float = 0.0
    budget_slope: float = 0.0

    def attach(self, system: System[Any], observation_space: Box, action_space: Any) -> None:
        super().attach(system, observation_space, action_space)
        self._values_budget = bool(self.budget_price or self.budget_slope)
        if self._values_budget:
            self.require_system("aggregator")
        self._initial_energy = float(np.sum(system.physics.initial_energy))
        self._idle: Batch | None = None

    def after_reset(self, batch: Batch, raw: Floats32) -> None:
        if self._idle is None:
            self._idle = Batch(batch.system, batch.rows)
            self._idle.reset(0)
            self._idle_steps = self._idle.new_steps(1)
            self._no_action = np.zeros((1, batch.rows, batch.system.action_size), np.float32)
        self._join_new_episodes(batch, self._idle)
        self._potential = self._potential_of(batch)

    def reward(self, batch: Batch, raw: Floats32, reward: Floats) -> Floats:
        assert self._idle is not None
        self._idle.step(self._no_action, self._idle_steps)
        self._join_new_episodes(batch, self._idle)
        before, self._potential = self._potential, self._potential_of(batch)
        relative: Floats = reward - self._idle_steps.ledger[0, 0] + (self._potential - before)
        return relative

    @staticmethod
    def _join_new_episodes(batch: Batch, idle: Batch) -> None:
        """At the start of an episode, idle's state is the policy's."""
        if not batch.clocks["slot"].all():
            new = batch.clocks["slot"] == 0
            for own, theirs in zip((idle.clocks, *idle.state), (batch.clocks, *batch.state), strict=True):
                own[new] = theirs[new]

    def _potential_of(self, batch: Batch) -> Floats:
        slot, slots = batch.clocks["slot"], batch.system.params.episode_slots
        energy = batch.state.energy
        gained = (energy if energy.ndim == 1 else np.einsum("ij->i", energy)) - self._initial_energy
        potential = gained * (self.energy_price - self.energy_slope / 2 * gained)
        if self._values_budget:
            spare = batch.state.budget_left - batch.system.physics.max_unserved_share * (slots - slot)
            potential += spare * (self.budget_price - self.budget_slope / 2 * spare)
        return np.where(slot % slots, potential, 0.0)
