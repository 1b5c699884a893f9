"""Gymnasium environments for the control of energy storage. Importing this registers them.

The public names are those of this module, of `storagegym.wrappers` and of `storagegym.building`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from storagegym import moved, plugins, systems
from storagegym.agents.learners import register_learner
from storagegym.data.sets import register_data_set
from storagegym.errors import ConvergenceWarning, DataWarning, InputError, MissingExtraError
from storagegym.registry import Task, register_system, register_task, system_class

if TYPE_CHECKING:
    from storagegym.agents.adapt import as_policy
    from storagegym.agents.runs import train
    from storagegym.agents.saved import Agent, load_agent
    from storagegym.baselines.controller import Controller
    from storagegym.data.reader import load_series
    from storagegym.envs.run import Run
    from storagegym.envs.system import System
    from storagegym.leaderboard.board import Leaderboard, compare, make_leaderboard
    from storagegym.scoring.evaluation import Evaluation, evaluate, rollout
    from storagegym.scoring.offline import record_dataset
    from storagegym.scoring.policies import make_policy
    from storagegym.wrappers.multiagent import make_parallel_env as make_parallel_env
    from storagegym.wrappers.sb3 import make_sb3_env as make_sb3_env
    from storagegym.wrappers.team_torchrl import make_torchrl_env as make_torchrl_env
    from storagegym.wrappers.teams import make_team_vec

__version__ = "0.3.0"
__all__ = [
    "Agent", "Controller", "ConvergenceWarning", "DataWarning", "Evaluation", "InputError", "Leaderboard",
    "MissingExtraError", "Run", "System", "Task", "as_policy", "compare", "evaluate", "load_agent",
    "load_series", "make_leaderboard", "make_policy", "make_team_vec", "record_dataset",
    "register_data_set",
    "register_learner", "register_system", "register_task", "rollout", "system_class", "train",
]  # fmt: skip

# Imported on first use, so that `gym.make` loads no more than it needs.
_MODULES = {
    "agents.adapt": ("as_policy",),
    "agents.runs": ("train",),
    "agents.saved": ("Agent", "load_agent"),
    "baselines.controller": ("Controller",),
    "data.reader": ("load_series",),
    "envs.run": ("Run",),
    "envs.system": ("System",),
    "leaderboard.board": ("Leaderboard", "compare", "make_leaderboard"),
    "scoring.evaluation": ("Evaluation", "evaluate", "rollout"),
    "scoring.offline": ("record_dataset",),
    "scoring.policies": ("make_policy",),
    "wrappers.teams": ("make_team_vec",),
    "wrappers.multiagent": ("make_parallel_env",),  # these need an extra, so `import *` leaves them out
    "wrappers.sb3": ("make_sb3_env",),
    "wrappers.team_torchrl": ("make_torchrl_env",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"storagegym.{module}"), name)
    raise AttributeError(f"module 'storagegym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


moved.keep_old_paths()
plugins.load_plugins(systems.modules())
