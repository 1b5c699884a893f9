"""The settings of the learners, with their types and ranges."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from storagegym._util.validation import explained
from storagegym.core.batch import MAX_ROWS
from storagegym.core.parameters import about
from storagegym.core.quantities import Amount, Positive, Share

Count = Annotated[int, Field(ge=1, le=MAX_ROWS)]


class Settings(BaseModel):
    """The base class of a learner's settings. A subclass declares its recipes' `options` with `about`.

    All learners have `learning_rate`, `n_envs` and `validation_episodes`. One that discounts also declares
    `gamma`. These four take their values from the fields of the `Recipe`.

    Example:
        >>> from storagegym.building import Settings, about
        >>> class MySettings(Settings):
        ...     population: int = about(64, "number of policies that are tried in each round")
        >>> MySettings(population=32).population
        32
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    learning_rate: Amount = about(3e-3, "learning rate at the start; it falls evenly to 0")
    n_envs: Count = about(256, "number of environments in the batch")
    validation_episodes: Count = about(64, "number of episodes on which the checkpoints are compared")

    @classmethod
    def suited_to(cls, steps: int, is_plain: bool) -> dict[str, Any]:
        """Give the settings that follow from a run. It `is_plain` if it has no team and no residual."""
        return {}

    @classmethod
    def checked(cls, algo: str, values: Mapping[str, Any]) -> Self:
        """Check the settings of the algorithm `algo`."""
        try:
            return cls(**values)
        except ValidationError as error:
            raise explained(error, "setting", cls.model_fields, f" of {algo}") from None


class EsSettings(Settings):
    """The settings of `es`."""

    learning_rate: Amount = about(0.5, "learning rate at the start, as a share of the noise")
    hidden: Count = about(16, "number of hidden units")
    noise: Positive = about(0.015, "size of the changes of the weights at the start (σ)")
    choice_noise: Positive = about(0.1, "the same, where the action is a choice")
    params: dict[str, Any] = about({}, "parameters of the system that are changed in training alone")


class Sb3Settings(Settings):
    """The settings of a learner of Stable-Baselines3. Any other keyword is passed on to it."""

    model_config = ConfigDict(extra="allow")

    gamma: Share = about(0.99, "discount factor (γ)")
    running_scales: bool = about(True, "whether VecNormalize keeps adapting the scales of the observation")

    @classmethod
    def suited_to(cls, steps: int, is_plain: bool) -> dict[str, Any]:
        """Fix the scales where they are cheap to measure, since moving ones hold learning back."""
        return {"running_scales": False} if is_plain else {}


class PpoSettings(Sb3Settings):
    """The settings of `ppo`."""

    batch_size: Count = about(64, "number of steps in one update of the network")
    n_steps: Count = about(2048, "steps of each environment between two rounds of updates")
    n_epochs: Count = about(10, "passes over those steps")
    gae_lambda: Share = about(0.95, "weight of later steps in the advantage (λ)")
    ent_coef: Amount = about(0.0, "weight of the bonus for entropy")


class SacSettings(Sb3Settings):
    """The settings of `sac`."""

    @classmethod
    def suited_to(cls, steps: int, is_plain: bool) -> dict[str, Any]:
        """Update more often and explore less than the other off-policy learners, which are not tuned."""
        tuned = {"n_envs": 16, "learning_rate": 0.003, "ent_coef": "auto_0.1"}
        return super().suited_to(steps, is_plain) | tuned


class JaxSettings(Settings):
    """The settings that the learners in JAX share."""

    hidden: Count = about(32, "number of units in each of the two hidden layers")


class JaxPpoSettings(JaxSettings):
    """The settings of `jax-ppo`."""

    gamma: Share = about(0.99, "discount factor (γ)")
    n_steps: Count = about(64, "steps of each environment between two rounds of updates")
    n_minibatches: Count = about(16, "number of parts into which those steps are divided")
    n_epochs: Count = about(2, "passes over those steps")
    gae_lambda: Share = about(0.97, "weight of later steps in the advantage (λ)")
    siblings: Count = about(2, "environments that meet the same inputs, and whose advantages are compared")
    clip_range: Positive = about(0.2, "how far a round may change the probability of an action (ε)")
    ent_coef: Amount = about(0.0, "weight of the bonus for entropy")
    log_std_init: float = about(-1.0, "logarithm of the actions' standard deviation at the start")

    @classmethod
    def suited_to(cls, steps: int, is_plain: bool) -> dict[str, Any]:
        """Give a shorter run a smaller batch and more passes, so that it still has thousands of updates."""
        if steps >= 3_000_000:
            return {}
        return (
            {"n_envs": 64, "n_epochs": 4}
            if steps >= 300_000
            else {"n_envs": 16, "n_epochs": 4, "n_minibatches": 8}
        )


class ApgSettings(JaxSettings):
    """The settings of `apg`."""

    n_steps: Count = about(288, "steps through which a gradient flows; at most an episode")
    pull: Amount = about(0.001, "weight of a penalty on large outputs, at which actions have no gradient")
    noise: Amount = about(0.3, "deviation of the actions' noise at the start; it falls evenly to 0")
