"""Other libraries' wrappers, repeated on any batch of observations and actions."""

import copy
import re
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from storagegym._jit.code_digest import code_digest
from storagegym.errors import InputError
from storagegym.wrappers.base import LIBRARIES, TRANSLATING

CHANGING = ("ArrayConversion", "MaxAndSkipObservation", "RepeatAction")  # although they are of LIBRARIES
RESPELLING = ("ClipAction", "DiscretizeAction", "RescaleAction")
WATCHING = {"Monitor", "StorageEnv", "TaskEnv", "WrappedEnv", *gymnasium.wrappers.__all__} - {*CHANGING}
# It differs from its base class only in translating the last observation of an episode too.
VECTORISED_STEP = gymnasium.wrappers.vector.VectorizeTransformObservation.step


class Translation(NamedTuple):
    # From observations, its memory, and the steps that each episode has had, to observations and memory.
    observe: Callable[[Any, Any, Any], tuple[Any, Any]] = lambda observations, *_: (observations, None)
    act: Callable[[Any], Any] = lambda actions: actions


def translation_of(layer: Any) -> Translation:
    """What one layer does, with its statistics as they are now. Refuses what cannot be repeated."""
    kind, parts = type(layer), vars(layer)
    if "obs_rms" in parts and parts.get("norm_obs", True):
        return _normalising(layer)
    if hasattr(parts.get("stacked_obs"), "n_stack"):
        return _stacking(layer.stacked_obs.n_stack)
    if kind.__name__ == "NumpyToTorch":
        import torch

        return Translation(lambda seen, *_: (torch.as_tensor(seen, device=layer.device), None))
    if kind is gymnasium.wrappers.TimeAwareObservation:
        return Translation(lambda seen, _, steps: (_stacked(map(_at_step(layer), seen, steps)), None))
    base = next((one for one in TRANSLATING if isinstance(layer, one)), None)
    if base is not None and kind.step in (base.step, VECTORISED_STEP) and kind.reset == base.reset:
        return _stateless(layer)
    inner, is_remote = parts.get("venv", parts.get("env")), "remotes" in parts and not layer.closed
    if (
        base is not None
        or any(one.__name__ in CHANGING for one in kind.__mro__)
        or (
            is_remote and layer.env_is_wrapped((*TRANSLATING, gymnasium.wrappers.FrameStackObservation), 0)[0]
        )
        or (
            inner is not None
            and not kind.__module__.startswith("storagegym")
            and _spaces(inner) != _spaces(layer)
        )
    ):
        raise _unrepeatable(layer)
    only_rewards = kind.step in (gymnasium.RewardWrapper.step, gymnasium.vector.VectorRewardWrapper.step)
    is_known = inner is None or only_rewards or kind.__module__.startswith(LIBRARIES)
    unknown = [] if is_known else [kind.__name__]
    if is_remote:  # of the wrappers in other processes, only the names show
        names = re.findall(r"<(\w+)(?=<)", layer.env_method("__str__", indices=0)[0])
        unknown += [name for name in names if name not in WATCHING]
    for name in unknown:
        warnings.warn(f"{name} is taken to change neither observations nor actions.", stacklevel=4)
    return Translation()


def _unrepeatable(layer: Any) -> InputError:
    return InputError(
        f"{type(layer).__name__} changes observations or actions in a way that cannot be repeated here. "
        "Do its work in your function, and give as_policy the environment that it wraps."
    )


def _spaces(env: Any) -> tuple[Any, Any]:
    return env.observation_space, env.action_space


def _normalising(layer: Any) -> Translation:
    moments, limit = copy.deepcopy(layer.obs_rms), vars(layer).get("clip_obs", np.inf)
    if moments.count < 1:
        raise InputError(
            f"This {type(layer).__name__} has seen no observations. Use the one from training, with its "
            "statistics."
        )
    deviation = np.sqrt(moments.var + layer.epsilon)
    return Translation(
        lambda seen, *_: (((seen - moments.mean) / deviation).clip(-limit, limit).astype("f4"), None)
    )


def _stacking(count: int) -> Translation:
    """SB3's VecFrameStack: the oldest observation first, and zeros before an episode's start."""

    def observe(seen: Any, frames: Any, steps: Any) -> tuple[Any, Any]:
        earlier = np.tile(0 * seen, count - 1) if frames is None else frames[:, seen.shape[1] :]
        frames = np.hstack([earlier * (steps > 0)[:, None], seen])
        return frames.copy(), frames  # a policy may change what it is given

    return Translation(observe)


def _at_step(layer: Any) -> Callable[[Any, int], Any]:
    layer = copy.copy(layer)

    def observe(seen: Any, step: int) -> Any:
        layer.timesteps = int(step)
        return layer.observation(seen)

    return observe


def _stateless(layer: Any) -> Translation:
    def on_rows(name: str, values: Any) -> Any:
        if hasattr(layer, name):  # a wrapper of one environment
            return _stacked(map(getattr(layer, name), values))
        # A wrapper of a batch may count on its number of rows.
        size, rows = layer.num_envs, len(values)
        padded = np.asarray(values)[np.arange(-(-rows // size) * size) % rows]
        parts = [np.array(getattr(layer, f"{name}s")(part)) for part in np.split(padded, len(padded) // size)]
        return np.concatenate(parts)[:rows]

    memories: deque[str] = deque(maxlen=2)

    def checked(name: str, values: Any) -> Any:
        """All episodes go through the one wrapper, so whatever it remembered would mix them."""
        if memories:  # the first call may only fill a cache
            memories.append(_memory(layer))
        answer = on_rows(name, values)
        memories.append(_memory(layer))
        if memories[0] != memories[-1]:
            raise _unrepeatable(layer)
        return answer

    if hasattr(layer, "action") or hasattr(layer, "actions"):
        return Translation(act=lambda actions: checked("action", actions))
    return Translation(lambda seen, *_: (checked("observation", seen), None))


def _memory(layer: Any) -> str:
    """The digest of a wrapper's attributes, and of theirs. Gymnasium's batches write answers into `out`."""
    own = [value for name, value in vars(layer).items() if name not in ("env", "out")]
    held = [*own, *(inner for value in own for inner in getattr(value, "__dict__", {}).values())]
    return code_digest([list(one) if isinstance(one, deque) else one for one in held if not callable(one)])


def _stacked(rows: Any) -> Any:
    first, *others = rows
    if isinstance(first, dict):
        return {name: np.stack([row[name] for row in (first, *others)]) for name in first}
    return np.stack([first, *others])


def may_limit_actions(layer: Any) -> bool:
    """Whether it may change what an action does, and not only how it is written."""
    kind = type(layer)
    if isinstance(layer, gymnasium.ActionWrapper | gymnasium.vector.VectorActionWrapper):
        return not (kind.__module__.startswith("gymnasium") and kind.__name__ in RESPELLING)
    watching = (gymnasium.ObservationWrapper, gymnasium.RewardWrapper, gymnasium.Wrapper)
    batches = gymnasium.vector.VectorObservationWrapper, gymnasium.vector.VectorRewardWrapper
    passes_on = kind.step in [one.step for one in (*watching, *batches, gymnasium.vector.VectorWrapper)]
    return kind.__name__ in ("RepeatAction", "MaxAndSkipObservation") or not (
        passes_on or kind.__module__.startswith(LIBRARIES)
    )
