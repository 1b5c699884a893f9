"""What the author of a system or a learner needs, beside `System`, `Controller` and `register_system`."""

from storagegym.agents.learners import Learner
from storagegym.agents.network import Network
from storagegym.agents.recipes import Recipe
from storagegym.agents.settings import Settings
from storagegym.baselines.hindsight import Plan
from storagegym.compiled import inline
from storagegym.envs.battery import charge_for, clip, stored, toward_limit
from storagegym.envs.definition import Role, SystemDefinition
from storagegym.envs.driver import Model, Moment, build_driver
from storagegym.envs.episodes import episodes_of
from storagegym.envs.layout import CLOCK_COLUMNS, Field, Layout, clock_fields, observe_clock
from storagegym.envs.parameters import Amount, Efficiency, Parameters, Share, Slots, about, require_order
from storagegym.envs.randomness import normal, uniform_pair
from storagegym.envs.system import Panel, Seat

__all__ = [
    "CLOCK_COLUMNS", "Amount", "Efficiency", "Field", "Layout", "Learner", "Model", "Moment", "Network",
    "Panel", "Parameters", "Plan", "Recipe", "Role", "Seat", "Settings", "Share", "Slots",
    "SystemDefinition", "about", "build_driver", "charge_for", "clip", "clock_fields",
    "episodes_of", "inline", "normal", "observe_clock", "require_order", "stored", "toward_limit",
    "uniform_pair",
]  # fmt: skip
