"""Learning with an algorithm of Stable-Baselines3, whose state is kept as plain arrays."""

import copy
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Discrete

from storagegym.agents.learners import algorithm
from storagegym.agents.recipes import Recipe
from storagegym.core.system import System
from storagegym.errors import InputError, require
from storagegym.stored.network import Network, Output
from storagegym.wrappers.interfaces import measure_scales
from storagegym.wrappers.stack import OWN, interface_name

require("stable_baselines3", "train")

import stable_baselines3  # noqa: E402
import torch  # noqa: E402
from stable_baselines3.common.noise import NormalActionNoise  # noqa: E402
from stable_baselines3.common.utils import LinearSchedule  # noqa: E402
from stable_baselines3.common.vec_env import VecNormalize  # noqa: E402

from storagegym.wrappers.sb3 import StorageVecEnv, WrappedVecEnv  # noqa: E402

CLASSES: dict[str, Any] = {
    "ppo": stable_baselines3.PPO,
    "sac": stable_baselines3.SAC,
    "td3": stable_baselines3.TD3,
    "dqn": stable_baselines3.DQN,
}
_OURS = ("policy", "env", "seed", "device", "_init_setup_model")  # arguments that no recipe sets


class Sb3Learner:
    """The learners `ppo`, `sac`, `td3` and `dqn`."""

    packages: ClassVar[tuple[str, ...]] = ("stable-baselines3", "torch")

    def __init__(self, system: System[Any], recipe: Recipe, seed: int, first_seed: int, cores: int) -> None:
        self.recipe, self.first_seed = recipe, first_seed
        with one_thread():
            self.model = build_model(system, recipe, seed)

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def learn(self, on_progress: Callable[[], None]) -> None:
        def on_step(*_: Any) -> bool:
            on_progress()
            return True

        # The parts of a resumed run must lie far apart too.
        self.model.get_env().seed(self.first_seed + self.steps)
        with one_thread():
            self.model.learn(
                self.recipe.steps - self.steps, on_step, log_interval=None, reset_num_timesteps=False
            )

    def network(self) -> Network:
        return network_of(self.model)

    def snapshot(self) -> dict[str, Any]:
        return snapshot(self.model)

    def restore(self, arrays: dict[str, Any]) -> None:
        restore(self.model, arrays)


@contextmanager
def one_thread() -> Iterator[None]:
    """Let torch use one thread, which is faster for small networks, and the same on any machine."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def build_model(system: System[Any], recipe: Recipe, seed: int) -> Any:
    """Make a recipe's model on a staggered batch of the system."""
    env = WrappedVecEnv(StorageVecEnv(system, recipe.n_envs, stagger=True, itemise=False), recipe.wrappers)
    model = model_on(env, recipe, seed)
    if not recipe.settings.running_scales:
        moments = model.get_vec_normalize_env().obs_rms
        moments.count = 1e30  # as if it had seen so much that nothing more can move it
        if interface_name(recipe.wrappers) == OWN:  # an id has standardised its observation
            scales = measure_scales(system, recipe.wrappers, OWN)
            moments.mean, moments.var = np.array(scales.mean), np.square(scales.deviation)
    return model


def model_on(env: Any, recipe: Recipe, seed: int) -> Any:
    """Make a recipe's model on this environment."""
    is_choice = isinstance(env.action_space, Discrete)
    if algorithm(recipe.algo).action not in ("any", "discrete" if is_choice else "continuous"):
        remedy = "Leave out the wrapper that makes it a choice" if is_choice else "Add DiscreteGrid()"
        raise InputError(f"{recipe.algo} cannot learn the action {env.action_space}. {remedy}, or use ppo.")
    kind = CLASSES[recipe.algo]
    options = copy.deepcopy(dict(recipe.options))  # SB3 writes into policy_kwargs
    if not options.pop("running_scales", True) and recipe.sees is not None:
        raise InputError("A team has no fixed scales. Leave out running_scales.")
    known = [name for name in inspect.signature(kind).parameters if name not in _OURS]
    if unknown := [name for name in options if name not in known]:
        names = ", ".join(dict.fromkeys([*type(recipe.settings).model_fields, *known]))
        raise InputError(f"{recipe.algo} has no setting {unknown[0]!r}. Use one of: {names}.")
    if kind is stable_baselines3.TD3:  # its policy does not explore by itself
        zeros = np.zeros(env.action_space.shape or ())
        options.setdefault("action_noise", NormalActionNoise(zeros, zeros + 0.2))
    return kind(
        "MlpPolicy",
        VecNormalize(env, gamma=recipe.gamma),
        gamma=recipe.gamma,
        learning_rate=LinearSchedule(recipe.learning_rate, 0.0, 1.0),
        seed=seed,
        device="cpu",
        **options,
    )


def snapshot(model: Any) -> dict[str, Any]:
    """Copy the weights, optimisers and normalisation. A replay buffer is left out, and fills again."""
    arrays: dict[str, Any] = {"steps": np.array(model.num_timesteps)}
    for part, state in model.get_parameters().items():
        if "param_groups" in state:
            state = {
                f"{i}/{name}": value for i, slots in state["state"].items() for name, value in slots.items()
            }
        arrays |= {f"model/{part}/{name}": value.numpy() for name, value in state.items()}
    if isinstance(model, stable_baselines3.SAC) and model.log_ent_coef is not None:
        arrays["log_ent_coef"] = model.log_ent_coef.detach().numpy()
    for kind, moments in _statistics(model).items():
        arrays |= {f"{kind}/mean": moments.mean, f"{kind}/var": moments.var, f"{kind}/count": moments.count}
    return arrays


def restore(model: Any, arrays: dict[str, Any]) -> None:
    """Load what `snapshot` gave."""
    parameters = model.get_parameters()
    for key, array in arrays.items():
        if key.startswith("model/"):
            _, part, *place, name = key.split("/")
            state = parameters[part]["state"].setdefault(int(place[0]), {}) if place else parameters[part]
            state[name] = torch.from_numpy(array)
    model.set_parameters(parameters)
    if "log_ent_coef" in arrays:
        model.log_ent_coef.data.copy_(torch.from_numpy(arrays["log_ent_coef"]))
    for kind, moments in _statistics(model).items():
        moments.mean, moments.var, moments.count = (
            arrays[f"{kind}/{name}"][()] for name in ("mean", "var", "count")
        )
    model.num_timesteps = int(arrays["steps"])


def _statistics(model: Any) -> dict[str, Any]:
    normaliser = model.get_vec_normalize_env()
    return {"obs_rms": normaliser.obs_rms, "ret_rms": normaliser.ret_rms}


def network_of(model: Any) -> Network:
    """Copy the deterministic policy of an SB3 model with an MlpPolicy, under its VecNormalize."""
    policy = model.policy
    output: Output = "tanh"
    if isinstance(model, stable_baselines3.PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        output = "argmax" if isinstance(model.action_space, Discrete) else "clip"
    elif isinstance(model, stable_baselines3.DQN):
        modules, output = list(policy.q_net.q_net), "argmax"
    else:
        actor = policy.actor
        modules = [*actor.latent_pi, actor.mu] if isinstance(model, stable_baselines3.SAC) else list(actor.mu)
    layers = [
        (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in modules
        if isinstance(module, torch.nn.Linear)
    ]
    normaliser = model.get_vec_normalize_env()
    mean, deviation = normaliser.obs_rms.mean.copy(), np.sqrt(normaliser.obs_rms.var + normaliser.epsilon)
    return Network(mean, deviation, layers, policy.activation_fn.__name__.lower(), output)
