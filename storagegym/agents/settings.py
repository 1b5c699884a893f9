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


class PpoSettings(Sb3Settings):
    """The settings of `ppo`."""

    batch_size: Count = about(64, "number of steps in one update of the network")
    n_steps: Count = about(2048, "steps of each environment between two rounds of updates")
    n_epochs: Count = about(10, "passes over those steps")
    gae_lambda: Share = about(0.95, "weight of later steps in the advantage (λ)")
    ent_coef: Amount = about(0.0, "weight of the bonus for entropy")
