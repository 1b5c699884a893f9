"""Other libraries' wrappers, repeated on any batch of observations and actions."""

import copy
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from storagegym._jit.code_digest import code_digest
from storagegym.envs.unwrap import Native, layer_of
from storagegym.errors import InputError
from storagegym.wrappers.other_libraries import CHANGING, TRANSLATING, is_known, is_named

# It differs from its base class only in translating the last observation of an episode too.
VECTORISED_STEP = gymnasium.wrappers.vector.VectorizeTransformObservation.step
# A wrapper with the `step` of one of these changes at most the rewards.
PASSING_ON = (
    gymnasium.Wrapper,
    gymnasium.RewardWrapper,
    gymnasium.vector.VectorWrapper,
    gymnasium.vector.VectorRewardWrapper,
)
FEWEST_MOMENTS = 48  # of an episode, that a normaliser must have seen
FEWEST_OBSERVATIONS = 1000  # that it must have seen, if the model trained for so long


class Translation(NamedTuple):
    """What one wrapper of another library does."""

    # From observations, its memory, and the steps that each episode has had, to observations and memory.
    observe: Callable[[Any, Any, Any], tuple[Any, Any]] = lambda observations, *_: (observations, None)
    act: Callable[[Any], Any] = lambda actions: actions


def translation_of(layer: Any, inner: Any, steps: int = 0) -> Translation | None:
    """Repeat what one layer does to the one inside it, or give None if it changes nothing.

    A normaliser keeps the statistics that it has now. `steps` is how long the policy trained in each
    environment, if that is known.
    """
    kind = type(layer)
    if is_named(layer, "NormalizeObservation") or (is_named(layer, "VecNormalize") and layer.norm_obs):
        return _normalising(layer, steps)
    if is_named(layer, "VecFrameStack"):
        return _stacking(layer.stacked_obs.n_stack)
    if is_named(layer, "NumpyToTorch"):
        import torch

        return Translation(lambda seen, *_: (torch.as_tensor(seen, device=layer.device), None))
    if kind is gymnasium.wrappers.TimeAwareObservation:
        return Translation(lambda seen, _, steps: (_stacked(map(_at_step(layer), seen, steps)), None))
    base = next((one for one in TRANSLATING if isinstance(layer, one)), None)
    if base is not None and kind.step in (base.step, VECTORISED_STEP) and kind.reset == base.reset:
        return _stateless(layer)
    only_lists = isinstance(layer, gymnasium.vector.SyncVectorEnv | gymnasium.vector.AsyncVectorEnv)
    if kind.__module__.startswith("storagegym") or inner is None or only_lists:
        return None
    if base is not None or is_named(layer, *CHANGING) or _spaces(inner) != _spaces(layer):
        raise _unrepeatable(layer)
    if not is_known(layer) and kind.step not in (one.step for one in PASSING_ON):
        raise InputError(
            f"{kind.__name__} may change observations or actions, and cannot be repeated here. Pass "
            f"as_policy(policy, env) with the environment that {kind.__name__} wraps, and do its work, if it "
            "has any, in your policy."
        )
    return None


def _unrepeatable(layer: Any) -> InputError:
    return InputError(
        f"{type(layer).__name__} changes observations or actions in a way that cannot be repeated here. "
        "Do its work in your function, and give as_policy the environment that it wraps."
    )


def _spaces(env: Any) -> tuple[Any, Any]:
    return env.observation_space, env.action_space


def _normalising(layer: Any, steps: int) -> Translation:
    """Freeze a normaliser's statistics, or refuse those that cannot be the ones of training."""
    moments, limit = (
        copy.deepcopy(layer.obs_rms),
        layer.clip_obs if is_named(layer, "VecNormalize") else np.inf,
    )
    native = layer_of(layer, Native)
    assert native is not None
    # The rows of a batch that is not staggered all show the same moment.
    times = moments.count if native.batch.staggered else moments.count / native.batch.rows
    if times < min(steps or np.inf, FEWEST_MOMENTS) or moments.count < min(steps, FEWEST_OBSERVATIONS):
        raise InputError(
            f"This {type(layer).__name__} has seen only {moments.count:,.0f} observation(s), so its "
            "statistics are not those of training. Use the one from training, or give this one the "
            "`obs_rms` that you saved."
        )
    deviation = np.sqrt(moments.var + layer.epsilon)
    return Translation(
        lambda seen, *_: (((seen - moments.mean) / deviation).clip(-limit, limit).astype("f4"), None)
    )


def _stacking(count: int) -> Translation:
    """Repeat SB3's VecFrameStack: the oldest observation first, and zeros before an episode's start."""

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
    """Call a wrapper's own method, and refuse it if it turns out to remember anything."""
    acts = isinstance(layer, gymnasium.ActionWrapper | gymnasium.vector.VectorActionWrapper)
    is_batch = isinstance(layer, gymnasium.vector.VectorEnv)

    def on_rows(values: Any) -> Any:
        if not is_batch:
            return _stacked(map(layer.action if acts else layer.observation, values))
        # A wrapper of a batch may count on its number of rows.
        size, rows = layer.num_envs, len(values)
        padded = np.asarray(values)[np.arange(-(-rows // size) * size) % rows]
        translate = layer.actions if acts else layer.observations
        parts = [np.array(translate(part)) for part in np.split(padded, len(padded) // size)]
        return np.concatenate(parts)[:rows]

    memories: deque[str] = deque(maxlen=2)

    def checked(values: Any) -> Any:
        # All episodes go through the one wrapper, so whatever it remembered would mix them.
        if memories:  # the first call may only fill a cache
            memories.append(_memory(layer))
        answer = on_rows(values)
        memories.append(_memory(layer))
        if memories[0] != memories[-1]:
            raise _unrepeatable(layer)
        return answer

    return Translation(act=checked) if acts else Translation(lambda seen, *_: (checked(seen), None))


def _memory(layer: Any) -> str:
    """Hash a wrapper's attributes and theirs, except `out`, into which Gymnasium's batches write."""
    own = [value for name, value in vars(layer).items() if name not in ("env", "out")]
    held = [*own, *(inner for value in own for inner in getattr(value, "__dict__", {}).values())]
    return code_digest([list(one) if isinstance(one, deque) else one for one in held if not callable(one)])


def _stacked(rows: Any) -> Any:
    first, *others = rows
    if isinstance(first, dict):
        return {name: np.stack([row[name] for row in (first, *others)]) for name in first}
    return np.stack([first, *others])
