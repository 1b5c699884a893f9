"""The class that joins the pieces of the Aggregator system."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from storagegym._jit.kernels import inline, replaced
from storagegym._util.arrays import Floats
from storagegym.core.definition import Role, Seat
from storagegym.core.driver import Model, Moment, build_driver, drawn
from storagegym.core.law import Law
from storagegym.core.layout import WIDE, Field
from storagegym.core.run import Run
from storagegym.core.system import System
from storagegym.systems.aggregator.drawing import panels
from storagegym.systems.aggregator.dynamics import Physics, State, advance, begin, build_physics
from storagegym.systems.aggregator.inputs import Source, build_source, require_one_currency, sense
from storagegym.systems.aggregator.observation import build_layout, observe
from storagegym.systems.aggregator.parameters import AggregatorParameters
from storagegym.systems.aggregator.shaping import features, potential
from storagegym.systems.aggregator.tasks import ENV_ID, TASKS

INPUTS = ("renewable", "base_load", "flexible_load", "buy_price", "sell_price")
OF_A_UNIT = ("energy", "renewable", "capacity", "max_charge", "wear_cost", "recent_renewable")
OF_THE_MARKET = ("buy_price", "sell_price", "last_traded")
OF_THE_WEATHER = ("weather_load", "weather_price", "weather_renewable")
OF_THE_AGGREGATOR = (
    "budget_left",
    "spare_budget",
    "base_load",
    "flexible_load",
    "generation",
    "max_generation",
    "recent_load",
)
_model = replaced(Model, ("physics", "source"))
_physics = replaced(Physics, ("max_buy_price", "min_sell_price"))
_source = replaced(Source, ("price_scale",))


@inline
def vary(model: Model, now: Moment) -> Any:
    p, scale = model.physics, drawn(model, now, 0)
    change = scale / model.source.price_scale
    return _model(
        model, _physics(p, change * p.max_buy_price, change * p.min_sell_price), _source(model.source, scale)
    )


class Aggregator(System[AggregatorParameters]):
    """A small grid of renewable generators with storage, a fuelled generator, flexible load and a market.

    In each step the action sets the charge of each storage unit, the share of the flexible load that is not
    served, and the output of the fuelled generator. The market closes the balance. The cost is that of fuel,
    trade and wear. By default there are 30 units, and an episode is one week, in steps of 10 minutes.

    The model is (1)-(10) of Sun, Dong and Liang, "Distributed Real-Time Power Balancing in
    Renewable-Integrated Power Grids with Storage and Flexible Loads". Its id is `storagegym/Aggregator-v0`.

    Args:
        data: Measured load and solar, which are scaled to the size of this grid.
        prices: Measured market prices.
        data_options: How to read `data`.
        price_options: How to read `prices`.
        **keywords: The fields of `AggregatorParameters`.

    Example:
        >>> gym.make("storagegym/Aggregator-v0", num_units=10).unwrapped.system.action_size
        12
    """

    name, env_id, tasks = "aggregator", ENV_ID, TASKS
    parameter_class = AggregatorParameters
    driver = build_driver(
        name,
        begin,
        sense,
        advance,
        observe,
        inputs=(*INPUTS, "recent", "weather"),
        resting=("energy", "charge"),
        vary=vary,
    )
    cost_unit = "cents"
    cost_items = ("generation_cost", "trade_cost", "wear_cost", "settlement")
    takes_prices = True
    caveats: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(
            ("lyapunov", "admm", "naive"),
            "We start the queue of unserved load at its usual level. The paper starts it empty.",
        ),
        "greedy": "It ends with empty batteries and pays for that energy. In the paper it is free.",
    }
    unit_fields = ("energy", "renewable")
    feature_count = 1
    shaping_options = ("budget_price", "budget_slope")
    roles: ClassVar[Mapping[str, Role]] = {
        "unit": Role(OF_A_UNIT, OF_THE_MARKET, derived=("spare_budget", "recent_load", "max_generation")),
        "aggregator": Role((*OF_THE_AGGREGATOR, *OF_THE_MARKET)),
    }
    team_options: ClassVar[Mapping[str, Any]] = {"unit_details": True}
    features, potential = staticmethod(features), staticmethod(potential)
    units: ClassVar[Mapping[str, str]] = dict.fromkeys(("charge", "served_load", "bought", "sold"), "kWh")
    panels = staticmethod(panels)
    physics: Physics
    source: Source

    def assemble(self) -> None:
        params = self.params
        self.source, self.episodes, price_bounds = build_source(params, self.series)
        if self.series is not None and (prices := self.series.prices) is not None:
            require_one_currency(params, prices, self.given)
            if prices.currency:
                self.cost_unit = f"{prices.currency} cents"
        self.physics = build_physics(params, *(params.price_scale * bound for bound in price_bounds))
        self.layout = build_layout(params, self.physics, self.source)
        self.action_size = params.units + 1 + params.generators
        source = self.source
        self.layout.require_inside("base_load", source.homes[:, 0])
        self.layout.require_inside("renewable", source.homes[:, 1:] * self.layout.smallest_scale("renewable"))
        self.layout.require_inside(
            "base_load", max(*source.base_load, *source.flexible_load) * source.weather.load
        )
        scale = params.highest("price_scale") * source.weather.price.max(initial=1.0)
        self.layout.require_inside("buy_price", scale * np.append(source.prices[:, 0], source.buy_price))
        self.layout.require_inside("sell_price", scale * np.append(source.prices[:, 1], source.sell_price))

    def new_state(self, rows: int) -> State:
        units, generators = self.params.units, self.params.generators
        widths = {"energy": (units,), "renewable": (units,), "charge": (units,), "generation": (generators,)}
        widths["recent"] = ((units + 1) * self.params.unit_details,)
        return State(*(np.zeros((rows, *widths.get(name, ()))) for name in State._fields))

    def fields(self, history: Mapping[str, Floats], seen: Mapping[str, Floats]) -> dict[str, Floats]:
        inputs = {name: history[name][:-1] for name in INPUTS}
        if len(self.source.weather.chain):
            inputs["weather"] = history["weather"][:-1]
        decisions = {name: history[name][1:] for name in ("charge", "generation", "unserved_share")}
        return {
            **inputs,
            **decisions,
            "served_load": inputs["base_load"] + (1 - decisions["unserved_share"]) * inputs["flexible_load"],
            "bought": np.maximum(history["traded"][1:], 0.0),
            "sold": np.maximum(-history["traded"][1:], 0.0),
            "energy": history["energy"],
        }

    def law(self) -> Law:
        if not (self.is_unchanged and len(self.source.weather.chain)):
            return super().law()
        from storagegym.systems.aggregator.law import WeatherLaw  # SciPy is slow to import

        return WeatherLaw(self.source)

    def summary(self, run: Run) -> dict[str, float | Floats]:
        return {"unserved_share": float(run["unserved_share"].mean())}

    @property
    def scored(self) -> bool:
        return self.physics.enforce_budget

    def unused_parameters(self) -> dict[str, str]:
        measured, priced = len(self.source.homes) > 0, len(self.source.prices) > 0
        loads = ("base_load_kwh", "flexible_load_kwh") if measured else ("mean_load_kwh", "flexible_share")
        prices = ("buy_price", "sell_price") if priced else ("price_spread",)
        weather = () if len(self.source.weather.chain) else OF_THE_WEATHER
        unused, own = dict.fromkeys(weather, "without a weather_chain"), dict(self.params)
        if all(own[name] in (None, (1.0,)) for name in OF_THE_WEATHER):
            unused["weather_chain"] = f"without {' or '.join(OF_THE_WEATHER)}"
        if not self.physics.generation_cost_quadratic.any():
            unused["generation_exponent"] = "without a generation_cost_quadratic"
        usual = dict(self.usual_params)  # what a preset sets is no choice of the user's
        return {
            **{name: why for name, why in unused.items() if own[name] != usual[name]},
            **dict.fromkeys(loads, "with data" if measured else "without data"),
            **dict.fromkeys(prices, "with prices" if priced else "without prices"),
        }

    def feature_constants(self) -> list[float]:
        return [self.params.episode_slots, self.params.max_unserved_share]

    def feature_fields(self) -> list[Field]:
        meaning = "service budget beyond an even pace, for each slot that is left: asinh of ten times that"
        return [Field("spare_budget", "", meaning, low=-WIDE, high=WIDE)]

    def seats(self) -> dict[str, Seat]:
        units, seen_by = self.params.units, self.layout.seen_by
        seats = {
            f"unit_{i}": Seat(seen_by(OF_A_UNIT, **dict.fromkeys(OF_A_UNIT, i)), [i]) for i in range(units)
        }
        # Section IV-B: each unit tells the aggregator its renewable generation.
        untold = tuple(name for name in OF_A_UNIT if name != "renewable")
        return seats | {"aggregator": Seat(seen_by(untold), list(range(units, self.action_size)))}
