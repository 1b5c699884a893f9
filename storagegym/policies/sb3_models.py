"""A model of Stable-Baselines3 as a policy, under the wrappers of its training."""

from dataclasses import replace
from typing import Any

import numpy as np

from storagegym.core.layout import Layout
from storagegym.core.origin import Origin
from storagegym.envs.unwrap import layer_of
from storagegym.errors import InputError
from storagegym.policies.adapt import behind_wrappers
from storagegym.policies.wrapped import UnwrappedPolicy
from storagegym.stored.earlier import stored_call
from storagegym.wrappers.as_json import wrapper_from_json
from storagegym.wrappers.other_libraries import is_named
from storagegym.wrappers.setup import Setup, Shown, open_setup
from storagegym.wrappers.stack import Stack
from storagegym.wrappers.task_envs import OfTaskId

RELOAD = (
    "Load it with env= set to an environment with the wrappers and the VecNormalize of its training, or "
    "vouch for an environment with as_policy(model, env)."
)


def model_policy(model: Any, setup: Setup) -> UnwrappedPolicy:
    """Play a model under the environment that it holds, the id that its file names, or else `setup`."""
    origin, held = Origin.read(model.action_space), model.get_env()
    if origin is not None and not setup.system.is_a(origin.system):
        raise InputError(f"This policy was trained on {origin.system}, not on {setup.system.name}.")
    if held is not None:
        shown = open_setup(held, {}, keeps_time_limit=True).shown
    else:
        shown = _as_its_file_says(model, origin, setup)
    policy = behind_wrappers(model, shown)
    if isinstance(policy.stack, Stack):
        if shown.env is None:
            _require_spaces(model, policy.stack)
        if origin is not None:
            _require_wrappers(origin, policy.stack)
        if not any("Normalize" in name for name in policy.foreign):
            _require_no_normalisation(model, policy.stack.layout, held is not None)
    if origin is not None and origin.trained_on is not None:
        return replace(policy, trained_on=origin.trained_on)
    return policy if held is not None else replace(policy, trained_on=None)


def _as_its_file_says(model: Any, origin: Origin | None, setup: Setup) -> Shown:
    """Give the wrappers of a model that holds no environment."""
    if origin is None:
        if setup.env is None:
            raise InputError(f"This model's file does not name the wrappers of its training. {RELOAD}")
        return setup.shown
    viewed = setup.system.seen_with(setup.system.params.default_view() | origin.view)
    is_id = layer_of(setup.env, OfTaskId) is not None
    of_an_id = setup.env is None or (is_id and not behind_wrappers(model, setup.shown).foreign)
    if origin.stack and of_an_id:
        return Shown(viewed, tuple(map(wrapper_from_json, origin.stack)))
    return Shown(viewed) if setup.env is None and setup.actions is None else setup.shown


def _require_spaces(model: Any, stack: Stack) -> None:
    for own, here in (
        (model.action_space, stack.action_space),
        (model.observation_space, stack.observation_space),
    ):
        if own.shape != here.shape:
            theirs, ours = (f"Box of shape {one.shape}" if one.shape else str(one) for one in (own, here))
            raise InputError(f"This model has the space {theirs}, not {ours}. {RELOAD}")


def _require_wrappers(origin: Origin, stack: Stack) -> None:
    spellings = stack.origin.wrappers, [stored_call(one) for one in stack.wrappers if one.translates]
    if origin.view != stack.origin.view or origin.wrappers not in spellings:
        theirs, ours = ({"view": one.view, "wrappers": one.wrappers} for one in (origin, stack.origin))
        raise InputError(f"This model was trained with {theirs}, and here it has {ours}. {RELOAD}")


def _require_no_normalisation(model: Any, layout: Layout, held: bool) -> None:
    """Refuse a model whose last observations of training show a normaliser, or cannot rule one out."""
    last = model._last_obs
    # SB3 drops the normalised observations when it loads a model with `env=`.
    if last is None and model._last_original_obs is not None:
        if is_named(model, "OnPolicyAlgorithm"):  # these keep the originals only under VecNormalize
            raise InputError(f"This model was trained under VecNormalize, and has none here. {RELOAD}")
        raise InputError(
            "Once this model is loaded with env=, nothing tells whether it needs a VecNormalize. Load it "
            "without env=, or vouch for an environment with as_policy(model, env)."
        )
    if isinstance(last, np.ndarray) and not held and {"day_sin", "day_cos"} <= layout.fields.keys():
        fits = last.shape[1:] == (layout.size,)
        clock = np.hypot(layout.read(last, "day_sin"), layout.read(last, "day_cos")) if fits else 0.0
        if not np.allclose(clock, 1, atol=1e-3):
            raise InputError(f"This model was trained on normalised or stacked observations. {RELOAD}")
