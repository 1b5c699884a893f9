"""What the wrappers of other libraries do, as far as their classes tell."""

from typing import Any

import gymnasium
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper, VectorRewardWrapper

from storagegym.envs.unwrap import layers
from storagegym.envs.vector import StorageVectorEnv
from storagegym.errors import InputError

# These change observations or actions, perhaps within the same spaces.
TRANSLATING = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    VectorObservationWrapper,
    VectorActionWrapper,
)
# These change rewards or infos, which our wrappers need as the environment gave them.
REWARDING = (
    gymnasium.RewardWrapper,
    VectorRewardWrapper,
    gymnasium.wrappers.NormalizeReward,
    gymnasium.wrappers.vector.NormalizeReward,
    gymnasium.wrappers.vector.DictInfoToList,
)
# The other wrappers of these packages, and their lists of environments, leave observations and actions alone.
LIBRARIES = ("gymnasium", "minari", "pettingzoo", "stable_baselines3", "storagegym", "torchrl.envs.libs")
CHANGING = ("ArrayConversion", "MaxAndSkipObservation", "RepeatAction")  # although they are of LIBRARIES
SB3_TRANSLATING = ("VecNormalize", "VecFrameStack")  # by name, because SB3 may be absent
RESPELLING = ("ClipAction", "DiscretizeAction", "RescaleAction")


def is_named(layer: Any, *names: str) -> bool:
    """Tell whether a layer's class, or one of its bases, has one of these names."""
    return any(kind.__name__ in names for kind in type(layer).__mro__)


def is_known(layer: Any) -> bool:
    """Tell whether a layer is of a library whose wrappers we know."""
    return type(layer).__module__.startswith(LIBRARIES)


def require_only_ours(env: Any) -> None:
    """Refuse an environment on which another library has changed observations, actions or rewards."""
    for layer in layers(env):
        if isinstance(layer, TRANSLATING + REWARDING) or is_named(layer, *SB3_TRANSLATING):
            raise InputError(
                f"{type(layer).__name__} changes what storagegym's wrappers need. Put it outside wrap(), "
                "make_sb3_env() or train()."
            )


def may_limit_actions(layer: Any) -> bool:
    """Tell whether a layer may change what an action does, and not only how it is written."""
    kind = type(layer)
    if isinstance(layer, gymnasium.ActionWrapper | VectorActionWrapper):
        return not (is_known(layer) and kind.__name__ in RESPELLING)
    watching = (gymnasium.ObservationWrapper, gymnasium.RewardWrapper, gymnasium.Wrapper)
    batches = VectorObservationWrapper, VectorRewardWrapper, gymnasium.vector.VectorWrapper
    passes_on = kind.step in [one.step for one in (*watching, *batches)]
    return is_named(layer, "RepeatAction", "MaxAndSkipObservation") or not (passes_on or is_known(layer))


def time_limit(layer: Any) -> int | None:
    """Give the number of steps after which a layer cuts an episode short, if it does."""
    if isinstance(layer, gymnasium.wrappers.TimeLimit):
        return int(layer._max_episode_steps)
    return layer.time_limit if isinstance(layer, StorageVectorEnv) else None
