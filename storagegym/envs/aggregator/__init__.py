"""Renewable generators with storage, a ramp-limited generator, flexible load and a market,
after Sun, Dong and Liang."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from storagegym.arrays import Floats
from storagegym.envs.aggregator.drawing import panels
from storagegym.envs.aggregator.dynamics import Physics, State, advance, begin, build_physics
from storagegym.envs.aggregator.inputs import Source, build_source, sense
from storagegym.envs.aggregator.observation import Sight, build_layout, observe
from storagegym.envs.aggregator.parameters import AggregatorParameters
from storagegym.envs.driver import build_driver
from storagegym.envs.layout import clock_face
from storagegym.envs.run import Run
from storagegym.envs.system import System


class Aggregator(System[AggregatorParameters]):
    name = "aggregator"
    parameter_class = AggregatorParameters
    driver = build_driver(name, begin, sense, advance, observe)
    cost_unit = "cents"
    cost_items = ("generation_cost", "trade_cost", "wear_cost", "settlement")
    takes_prices = True
    panels = staticmethod(panels)
    physics: Physics
    source: Source

    def assemble(self) -> None:
        params = self.params
        self.source, self.episodes, price_bounds = build_source(params, self.series)
        self.physics = build_physics(params, *price_bounds)
        self.layout = build_layout(params, self.physics, self.source)
        self.sight = Sight(self.layout.gain, clock_face(params.slots_per_day))
        self.action_size = params.units + 1 + params.generators
        source = self.source
        self.layout.require_inside("base_load", source.homes[:, 0])
        self.layout.require_inside("renewable", source.homes[:, 1:] * self.layout.smallest_scale("renewable"))
        self.layout.require_inside("buy_price", np.append(source.prices[:, 0], source.buy_price))
        self.layout.require_inside("sell_price", np.append(source.prices[:, 1], source.sell_price))

    def new_state(self, rows: int) -> State:
        units, generators = self.params.units, self.params.generators
        widths = {"energy": (units,), "renewable": (units,), "charge": (units,), "generation": (generators,)}
        return State(*(np.zeros((rows, *widths.get(name, ()))) for name in State._fields))

    def fields(self, history: Mapping[str, Floats], seen: Mapping[str, Floats]) -> dict[str, Floats]:
        names = ("renewable", "base_load", "flexible_load", "buy_price", "sell_price")
        inputs = {name: history[name][:-1] for name in names}
        decisions = {name: history[name][1:] for name in ("charge", "generation", "unserved_share")}
        return {
            **inputs,
            **decisions,
            "served_load": inputs["base_load"] + (1 - decisions["unserved_share"]) * inputs["flexible_load"],
            "bought": np.maximum(history["traded"][1:], 0.0),
            "sold": np.maximum(-history["traded"][1:], 0.0),
            "energy": history["energy"],
        }

    def summary(self, run: Run) -> dict[str, Any]:
        return {"unserved_share": float(run["unserved_share"].mean())}

    @property
    def scored(self) -> bool:
        return self.physics.enforce_budget
