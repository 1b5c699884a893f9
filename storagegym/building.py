"""What the author of a system or a learner needs, beside `System`, `Controller` and `register_system`."""

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import each, summed, where
from storagegym.agents.learners import Learner
from storagegym.agents.recipes import Recipe
from storagegym.agents.settings import Settings
from storagegym.baselines.hindsight import Plan
from storagegym.core.battery import charge_for, clip, stored, toward_limit
from storagegym.core.definition import Panel, Role, Seat, SystemDefinition
from storagegym.core.driver import Model, Moment, build_driver
from storagegym.core.episodes import episodes_of
from storagegym.core.layout import CLOCK_COLUMNS, Field, Layout, clock_fields, observe_clock
from storagegym.core.parameters import Parameters, about, require_order
from storagegym.core.quantities import Amount, Efficiency, Share, Slots
from storagegym.core.randomness import normal, uniform_pair
from storagegym.stored.network import Network
from storagegym.wrappers.interfaces import Interfaces

__all__ = [
    "CLOCK_COLUMNS", "Amount", "Efficiency", "Field", "Interfaces", "Layout", "Learner", "Model", "Moment",
    "Network", "Panel", "Parameters", "Plan", "Recipe", "Role", "Seat", "Settings", "Share", "Slots",
    "SystemDefinition", "about", "build_driver", "charge_for", "clip", "clock_fields",
    "each", "episodes_of", "inline", "normal", "observe_clock", "require_order", "stored", "summed",
    "toward_limit", "uniform_pair", "where",
]  # fmt: skip
