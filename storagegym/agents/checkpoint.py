"""The state of a training run as plain arrays, so that it can go on after an interruption."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch


def snapshot(model: Any) -> dict[str, Any]:
    """Weights, optimisers and normalisation. A replay buffer is left out, and fills again."""
    arrays: dict[str, Any] = {"steps": np.array(model.num_timesteps)}
    for part, state in model.get_parameters().items():
        if "param_groups" in state:
            state = {
                f"{i}/{name}": value for i, slots in state["state"].items() for name, value in slots.items()
            }
        arrays |= {f"model/{part}/{name}": value.numpy() for name, value in state.items()}
    if getattr(model, "log_ent_coef", None) is not None:
        arrays["log_ent_coef"] = model.log_ent_coef.detach().numpy()
    return arrays | {key: np.asarray(getattr(moments, name)) for key, moments, name in _statistics(model)}


def restore(model: Any, arrays: dict[str, Any]) -> None:
    parameters = model.get_parameters()
    for key, array in arrays.items():
        if key.startswith("model/"):
            _, part, *place, name = key.split("/")
            state = parameters[part]["state"].setdefault(int(place[0]), {}) if place else parameters[part]
            state[name] = torch.from_numpy(array)
    model.set_parameters(parameters)
    if "log_ent_coef" in arrays:
        model.log_ent_coef.data.copy_(torch.from_numpy(arrays["log_ent_coef"]))
    for key, moments, name in _statistics(model):
        setattr(moments, name, arrays[key][()])
    model.num_timesteps = int(arrays["steps"])


def _statistics(model: Any) -> Iterator[tuple[str, Any, str]]:
    for kind in ("obs_rms", "ret_rms"):
        for name in ("mean", "var", "count"):
            yield f"{kind}/{name}", getattr(model.get_vec_normalize_env(), kind), name
