"""One environment: a batch of one row behind Gymnasium's `Env`."""

from typing import Any

import gymnasium
from gymnasium.error import ResetNeeded

from storagegym._util.arrays import Floats32, Image
from storagegym._util.checks import require_seed
from storagegym.aliases import TaskLike
from storagegym.core.batch import Batch, as_actions, seeding_np_random
from storagegym.envs.rendering import METADATA, Film
from storagegym.envs.unwrap import Native, open_system


class StorageEnv(Native, gymnasium.Env[Any, Any]):
    """One environment of a system, which is what `gym.make` returns inside Gymnasium's usual wrappers.

    Args:
        system: A task's name, an id, a system or an environment. `gym.make` gives this.
        render_mode: `"rgb_array"` or None.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`.

    Example:
        >>> env = gym.make("storagegym/Home-v0", capacity_kwh=6)
        >>> env.action_space
        Box(-1.0, 1.0, (1,), float32)
        >>> env.unwrapped.params.capacity_kwh
        6.0
    """

    metadata = METADATA
    np_random = seeding_np_random(gymnasium.Env.np_random)

    def __init__(self, system: TaskLike, render_mode: str | None = None, **params: Any) -> None:
        self.adapt(Batch(open_system(system, params), 1))
        self.layout = self.system.layout
        self.observation_space = self.system.layout.space()
        self.action_space = self.system.action_space()
        self.render_mode = render_mode
        self._film = None if render_mode is None else Film(self.batch, render_mode)
        self._steps = self.batch.new_steps(1)
        self._items = self.system.items
        self._action_shape = (self.system.action_size,)
        self._over = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: The seed that decides the episode's inputs. Without it, the next episode follows.
            options: With measured data, `"start"` picks the first day and `"home"` picks the home.

        Returns:
            The first observation, and an `info` whose items are all 0.

        Example:
            >>> observation, info = gym.make("storagegym/Home-v0").reset(seed=0)
            >>> observation.shape
            (9,)
        """
        seed = None if seed is None else require_seed(seed)
        observation = self.batch.reset(seed, options)[0]
        super().reset(seed=seed)
        self._over = False
        return observation, dict.fromkeys(self._items, 0.0)

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Apply an action for one step. The environment cuts it to what the constraints allow.

        Args:
            action: Numbers from -1 to 1. Zero leaves the storage idle.

        Returns:
            The observation, the reward, `terminated`, `truncated` and `info`. The reward is minus the step's
                cost, and `info` lists its parts. The last step sets `terminated`, and none sets `truncated`.

        Example:
            >>> env = gym.make("storagegym/Home-v0", episode_slots=1)
            >>> observation, info = env.reset(seed=0)
            >>> observation, reward, terminated, truncated, info = env.step(np.float32([0.5]))
            >>> terminated, "trade_cost" in info
            (True, True)
        """
        if self._over:
            raise ResetNeeded("The episode is over. Call reset() before the next step().")
        actions = as_actions(action, self._action_shape)[None, None]
        steps = self._steps
        self._over = self.batch.step(actions, steps) > 0
        if self._film is not None:
            self._film.record(actions)
        reward, *items = steps.ledger.ravel().tolist()
        return steps.observations.flatten(), reward, self._over, False, dict(zip(self._items, items))  # noqa: B905

    def render(self) -> Image | None:
        """Draw the episode so far.

        Returns:
            An RGB image with shape `(height, width, 3)`, or None if there is no `render_mode`.

        Example:
            >>> env = gym.make("storagegym/Home-v0", render_mode="rgb_array")
            >>> observation, info = env.reset(seed=0)
            >>> env.render().shape[2]
            3
        """
        return None if self._film is None else self._film.frame(0)
