"""The class that joins the pieces of the Dispatch system."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.core.definition import Role, Seat
from storagegym.core.driver import build_driver
from storagegym.core.law import Law
from storagegym.core.layout import Field, clock_face
from storagegym.core.parameters import require_order
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.systems.dispatch.drawing import panels
from storagegym.systems.dispatch.dynamics import Physics, State, advance, begin, build_physics
from storagegym.systems.dispatch.generators import supply_curve
from storagegym.systems.dispatch.graph import neighbours
from storagegym.systems.dispatch.inputs import (
    Source,
    build_source,
    require_enough_supply,
    sense,
    synthetic_law,
)
from storagegym.systems.dispatch.observation import Sight, build_layout, observe
from storagegym.systems.dispatch.parameters import DispatchParameters
from storagegym.systems.dispatch.shaping import (
    FEATURES,
    FORECAST_FEATURES,
    feature_fields,
    features,
    potential,
)
from storagegym.systems.dispatch.tasks import ENV_ID, TASKS

OF_A_GENERATOR = ("generation", "min_generation", "max_generation")
OF_A_STORE = (
    "energy",
    "capacity",
    "max_charge",
    "max_discharge",
    "charge_efficiency",
    "discharge_efficiency",
)
ANNOUNCED = ("last_demand", "last_price")


class Dispatch(System[DispatchParameters]):
    """Generators and lossy stores that meet an hourly demand at the least cost of fuel.

    In each step the action sets the power of each store, and moves each generator away from its cheapest
    output. Each store must end the episode at a given level. By default there are four generators and two
    stores, and an episode is one day, in steps of one hour.

    The model is problem (1) of Wu, Yang, Stoorvogel and Stoustrup, "Distributed Optimal Coordination for
    Distributed Energy Resources in Power Systems". Its id is `storagegym/Dispatch-v0`.

    Args:
        data: Measured homes, whose total load is scaled to give the demand.
        prices: Leave this out, because the system has no market.
        data_options: How to read `data`.
        price_options: How to read prices that `data` holds. The system does not use them.
        **keywords: The fields of `DispatchParameters`.

    Example:
        >>> gym.make("storagegym/Dispatch-v0", generators=8, stores=3).unwrapped.system.action_size
        11
    """

    name, env_id, tasks = "dispatch", ENV_ID, TASKS
    parameter_class = DispatchParameters
    driver = build_driver(name, begin, sense, advance, observe, inputs=("error", "demand"))
    cost_unit = "$"
    cost_items = ("generation_cost", "shortfall_cost")
    scheduled = "mpc"
    shaping_options = ("marginal_price",)
    roles: ClassVar[Mapping[str, Role]] = {
        "generator": Role(OF_A_GENERATOR, ANNOUNCED, tuple(FEATURES)),
        "store": Role(OF_A_STORE, ANNOUNCED, tuple(FEATURES)),
    }
    team_options: ClassVar[Mapping[str, Any]] = {"unit_details": True}
    features, potential = staticmethod(features), staticmethod(potential)
    units: ClassVar[Mapping[str, str]] = dict.fromkeys(("storage_power", "unserved", "spilled", "cost"), "kW")
    panels = staticmethod(panels)
    physics: Physics
    source: Source

    def assemble(self) -> None:
        params = self.params
        self.physics = build_physics(params)
        nodes, weights = (
            params.generators + params.stores,
            params.each("edge_weights", len(params.edges), "edges"),
        )
        self.neighbours = neighbours(params.edges, weights, nodes)
        self.demand_shares = params.each("demand_shares", nodes, "generators and stores")
        if not self.demand_shares.any():
            raise InputError("demand_shares are all 0, so no node knows the demand. Make one positive.")
        self.source, self.episodes = build_source(params, self.series)
        require_enough_supply(params, self.source, self.given)
        # Saved agents of the other tasks expect no features.
        self.feature_count = FORECAST_FEATURES if params.net_of_solar and params.forecast_slots else 0
        self.layout = build_layout(params, self.physics)
        self.sight = Sight(
            self.layout.gain, clock_face(params.slots_per_day), params.forecast_slots, params.unit_details
        )
        self.action_size = params.stores + params.generators
        self.layout.require_inside("demand", self.source.demand)
        peak = self.source.forecast.max() * (1 + self.source.spread)
        self.layout.require_inside("forecast", peak)
        # Below that the optimum would rather fall short than generate, which no action can do.
        marginal = np.interp(peak, self.physics.curve.knot_supply, self.physics.curve.knot_price)
        require_order("the marginal cost at the peak", marginal, "shortfall_price", params.shortfall_price)

    def _follow_changes(self) -> None:
        p = self.physics
        curve = supply_curve(p.cost_quadratic, p.cost_linear, p.min_generation, p.max_generation)
        self.physics = p._replace(curve=curve)

    def new_state(self, rows: int) -> State:
        params = self.params
        widths = {
            **dict.fromkeys(("energy", "storage_power"), (params.stores,)),
            **dict.fromkeys(("low", "high"), (self.action_size,)),
            "generation": (params.generators,),
        }
        return State(*(np.zeros((rows, *widths.get(name, ()))) for name in State._fields))

    def fields(self, history: Mapping[str, Floats], seen: Mapping[str, Floats]) -> dict[str, Floats]:
        return {
            "demand": history["demand"][:-1],
            "forecast": seen["forecast"][:-1, 0],
            "generation": history["generation"][1:],
            "storage_power": history["storage_power"][1:],
            "unserved": np.maximum(history["missing"][1:], 0.0),
            "spilled": np.maximum(-history["missing"][1:], 0.0),
            "energy": history["energy"],
        }

    @property
    def foresight(self) -> bool:
        drawn = len(self.source.demand) == 0
        return drawn and self.params.forecast_error == 0 and self.params.forecast_slots > 1

    def unused_parameters(self) -> dict[str, str]:
        if len(self.source.demand):
            reason = "with net_of_solar" if self.series is None else "with data"
            unused = dict.fromkeys(("forecast_spread", "forecast_error"), reason)
            if (
                self.params.net_of_solar
                and self.params.error_persistence != self.usual_params.error_persistence
            ):
                unused["error_persistence"] = "with net_of_solar, except on mpc with fitted=False"
            return unused
        return {} if self.params.demand is None else {"forecast_spread": "with demand"}

    def law(self) -> Law:
        if not (self.is_unchanged and self.params.net_of_solar):
            return super().law()
        return synthetic_law(self.params)

    def feature_constants(self) -> list[float]:
        forecast = self.layout.columns["forecast"]
        return [forecast.start, self.params.episode_slots, forecast.stop]

    def feature_fields(self) -> list[Field]:
        return feature_fields(self.layout.smallest_scale("demand"))[: self.feature_count]

    def seats(self) -> dict[str, Seat]:
        def seat(own: tuple[str, ...], unit: int, column: int) -> Seat:
            return Seat(
                self.layout.seen_by(OF_A_GENERATOR + OF_A_STORE, **dict.fromkeys(own, unit)), [column]
            )

        stores, generators = self.params.stores, range(self.params.generators)
        seats = {f"generator_{i}": seat(OF_A_GENERATOR, i, stores + i) for i in generators}
        return seats | {f"store_{j}": seat(OF_A_STORE, j, j) for j in range(stores)}
