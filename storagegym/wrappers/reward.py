"""Rewards that are easier to learn from, and that rank all policies as the environment's own do."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from storagegym.aliases import ActionSpace
from storagegym.core.fusion import Shaping
from storagegym.core.system import System
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.spelling import field_values, stated_options
from storagegym.wrappers.views import ENERGY_OPTIONS, options_record


@dataclass
class RelativeReward(Wrapper):
    """Subtracts the reward that idle gets on the same inputs, and adds the change of a potential.

    No action changes idle's reward, and the potential is 0 at both ends of an episode. So the return is
    always the policy's own minus idle's, and the best policy stays the best. The potential rewards an action
    at once for a gain that would come only later. Prices are in the system's unit of cost.

    The last four options work only for a system that lists them in its `shaping_options`.

    Args:
        energy_price: The value of a kWh that was stored since the start of the episode.
        energy_slope: How much that value falls with each further kWh.
        settling_slots: Over this many last steps, the value turns into what the final settlement pays, if the
            system has one.
        marginal_price: Whether to add the generators' marginal cost, at the episode's mean forecast, to
            `energy_price`.
        throughput_price: A constant price for each kWh moved, in place of a usage cost that rises.
        budget_price: The value of service budget that is left, beyond what an even pace would leave.
        budget_slope: How much that value falls as the spare budget for each remaining step grows.

    Example:
        >>> from storagegym.wrappers import RelativeReward, wrap
        >>> env = wrap(gym.make("storagegym/Home-v0"), RelativeReward(energy_price=0.07))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, *_ = env.step(np.float32([0.0]))  # idle
        >>> abs(reward) < 1e-12
        True
    """

    energy_price: float = 0.0
    energy_slope: float = 0.0
    settling_slots: int = 0
    marginal_price: bool = False
    throughput_price: float = 0.0
    budget_price: float = 0.0
    budget_slope: float = 0.0

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        own = stated_options(self).keys() - {*ENERGY_OPTIONS}
        own &= {option.name for option in fields(RelativeReward)}  # a subclass uses its others itself
        self.require_able(lambda kind: own <= set(kind.shaping_options), "these shaping_options")
        self.require(
            not self._values_energy
            or ("energy" in system.new_state(1)._fields and "initial_energy" in system.physics._fields),
            "an `energy` in the state and an `initial_energy` in the physics, or no price of energy",
        )

    @property
    def _settling_slots(self) -> int:
        return max(self.settling_slots, 0) if self.system.physics._asdict().get("settle") else 0

    @property
    def _values_energy(self) -> bool:
        return bool(self.energy_price or self.energy_slope or self._settling_slots)

    def shaping(self, state: Any, rows: int) -> Shaping:
        options = {option.name: value for option, value in field_values(self)}
        physics, values, settles = self.system.physics, self._values_energy, self._settling_slots > 0
        return Shaping(
            state.energy.reshape(rows, state.energy.size // rows) if values else np.zeros((rows, 0)),
            float(np.sum(physics.initial_energy)) if values else 0.0,
            float(self.energy_price),
            float(self.energy_slope),
            int(self._settling_slots),
            float(physics.max_buy_price) if settles else 0.0,
            float(physics.min_sell_price) if settles else 0.0,
            any(options.get(name) for name in self.system.shaping_options),
            options_record(self.system, options),
        )
