"""One home with solar, a battery and two-way trade, after Li and Dong."""

from collections.abc import Mapping

import numpy as np

from storagegym.arrays import Floats
from storagegym.envs.driver import build_driver
from storagegym.envs.home.drawing import panels
from storagegym.envs.home.dynamics import Physics, State, advance, begin, build_physics
from storagegym.envs.home.inputs import Source, build_source, sense
from storagegym.envs.home.observation import Sight, build_layout, observe
from storagegym.envs.home.parameters import HomeParameters
from storagegym.envs.layout import clock_face
from storagegym.envs.randomness import NORMAL_CUT
from storagegym.envs.system import System


class Home(System[HomeParameters]):
    name = "home"
    parameter_class = HomeParameters
    driver = build_driver(name, begin, sense, advance, observe)
    cost_unit = "$"
    cost_items = ("trade_cost", "entry_cost", "usage_cost", "shortfall_cost", "settlement")
    takes_prices = True
    panels = staticmethod(panels)
    physics: Physics
    source: Source

    def assemble(self) -> None:
        params = self.params
        self.source, self.episodes, price_bounds = build_source(params, self.series)
        self.physics = build_physics(params, *price_bounds)
        self.layout = build_layout(params, self.physics)
        self.sight = Sight(self.layout.gain, clock_face(params.slots_per_day), params.lookahead_slots)
        self.action_size = 1
        source = self.source
        for name, noise in (("load", source.load_noise), ("solar", source.solar_noise)):
            most = 1 / source.slots_per_value if source.measured else 1 + NORMAL_CUT * noise
            self.layout.require_inside(name, np.nanmax(getattr(source, name)) * most)
        self.layout.require_inside("buy_price", source.buy_price)
        self.layout.require_inside("sell_price", source.sell_price)

    def new_state(self, rows: int) -> State:
        return State(*(np.zeros(rows) for _ in State._fields))

    def fields(self, history: Mapping[str, Floats], seen: Mapping[str, Floats]) -> dict[str, Floats]:
        inputs = {name: history[name][:-1] for name in ("load", "solar", "buy_price", "sell_price")}
        decisions = {
            name: history[name][1:] for name in ("charge", "bought", "sold", "curtailed", "unserved")
        }
        return {**inputs, **decisions, "energy": history["energy"]}

    @property
    def foresight(self) -> bool:
        return self.params.lookahead_slots > 0
