"""The class that joins the pieces of the Home system."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from storagegym._util.arrays import Floats, Floats32, Ints, spacing
from storagegym.core.battery import clip
from storagegym.core.driver import build_driver
from storagegym.core.law import Law
from storagegym.core.layout import WIDE, Field
from storagegym.core.parameters import require_order
from storagegym.core.randomness import NORMAL_CUT
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.systems.home import shaping
from storagegym.systems.home.doubts import doubts_about, require_known_bill
from storagegym.systems.home.drawing import panels
from storagegym.systems.home.dynamics import Physics, State, advance, begin, build_physics
from storagegym.systems.home.forecast_summary import OUTLOOK_COLUMNS, outlook_fields
from storagegym.systems.home.foresight import holds_the_truth, is_real_time, played_forecasts
from storagegym.systems.home.implied import implied_parameters
from storagegym.systems.home.inputs import build_inputs
from storagegym.systems.home.observation import build_layout, build_sight, observe
from storagegym.systems.home.parameters import HomeParameters
from storagegym.systems.home.prices import is_synthetic, own_prices, states_selling
from storagegym.systems.home.randomized import vary
from storagegym.systems.home.recent import RECENT_COLUMNS
from storagegym.systems.home.sensing import Source, sense
from storagegym.systems.home.subclasses import follow_changes
from storagegym.systems.home.tariffs import is_dated
from storagegym.systems.home.tasks import ENV_ID, TASKS

INPUTS = ("load", "solar", "buy_price", "sell_price")


class Home(System[HomeParameters]):
    """One home with solar panels and a battery, which buys energy from the grid and sells energy to it.

    In each step the action says how much the battery charges or discharges. The cost is the home's bill, with
    the costs of using the battery. By default an episode is one day, in steps of 5 minutes. The presets
    `"tou"`, `"peak"` and `"citylearn"` have real tariffs, and episodes of four weeks. In `"arbitrage"`, a
    large battery without a home trades on a real-time market.

    The model is that of Li and Dong, "Residential Energy Storage Management with Bidirectional Energy
    Control", with losses, real tariffs and forecasts added. Its id is `storagegym/Home-v0`.

    Args:
        data: Measured load and solar. Each episode is then of one home in the data.
        prices: Measured prices, which replace the tariff.
        data_options: How to read `data`.
        price_options: How to read `prices`.
        **keywords: The fields of `HomeParameters`.

    Example:
        >>> system = gym.make("storagegym/Home-v0", preset="tou").unwrapped.system
        >>> system.task.name, system.action_size
        ('home/tou', 1)
    """

    name, env_id, tasks = "home", ENV_ID, TASKS
    parameter_class = HomeParameters
    driver = build_driver(
        name, begin, sense, advance, observe, inputs=(*INPUTS, "extra_passes", "recent"), vary=vary
    )
    cost_unit = "$"
    cost_items = ("trade_cost", "entry_cost", "usage_cost", "shortfall_cost", "settlement")
    occasional_costs = ("wear_cost", "demand_cost")
    monthly_costs = ("demand_cost",)
    wear_costs = ("entry_cost", "usage_cost", "wear_cost")
    takes_prices = takes_forecasts = True
    billed = True
    caveats: ClassVar[Mapping[str, str]] = {
        "lookahead": "It ends with an empty battery, which a settlement charges for. The paper has none.",
        **dict.fromkeys(
            ("field/lyapunov", "field/lyapunov-exact"),
            "We limit the battery's power, because the paper's algorithm is not defined at full power.",
        ),
        "greedy": "It sells spare solar. The paper does not say whether its greedy does.",
    }
    scheduled = "mpc"
    mode_count = 4
    valuation = "storagegym.systems.home.value.valuation:Valuation"
    shaping_options = ("throughput_price",)
    features, potential = staticmethod(shaping.features), staticmethod(shaping.potential)
    units: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("charge", "bought", "sold", "curtailed", "unserved", "both_ways", "cost"), "kWh"
    )
    panels = staticmethod(panels)
    physics: Physics
    source: Source

    @classmethod
    def cost_unit_of(cls, params: HomeParameters) -> str:
        return cls.cost_unit if params.currency == "$" else params.currency

    def implied_parameters(self) -> dict[str, Any]:
        return implied_parameters(self.params, self.series, self.given)

    def assemble(self) -> None:
        params = self.params
        for name in ("forecast_slots", "outlook_slots"):
            if params.value_of(name) > params.slots_per_day:
                raise InputError(
                    f"A forecast reaches a day ahead. Use {name} of {params.slots_per_day} or less."
                )
        inputs = build_inputs(params, self.series)
        self.source, self.episodes, self.market = inputs.source, inputs.episodes, inputs.market
        require_known_bill(self)
        self.physics = build_physics(params, *inputs.price_bounds)
        dated = params.has_calendar
        if self.market:
            dated = is_dated(params.network_fee) or (self._has_spot_price and is_dated(params.feed_in_price))
        self.layout = build_layout(params, self.physics, dated=dated)
        self.sight = build_sight(params, inputs, self.layout)
        self.action_size = 1
        self.feature_count = 1 + (OUTLOOK_COLUMNS if params.forecast_slots else 0)
        source, highest = self.source, params.highest
        if params.forecast_noise is not None and self.has_home and not source.measured:
            raise InputError(
                "forecast_noise needs a series of load and solar, and the paper's are drawn in each step. "
                'Pass data, or households="synthetic". To observe true inputs here, use lookahead_slots.'
            )
        for name, energy, noise in (
            ("load", source.load, source.load_noise),
            ("solar", source.solar, source.solar_noise),
        ):
            most = source.share if source.measured else 1 + NORMAL_CUT * noise
            self.layout.require_inside(name, np.nanmax(energy) * most * highest(f"{name}_scale"))
        for name, prices in (("buy_price", source.buy_price), ("sell_price", source.sell_price)):
            self.layout.require_inside(name, prices * highest("price_scale"))
        if params.observe_battery:
            self.layout.require_inside("energy", highest("capacity_kwh"))
            power = max(highest("max_charge_kw"), highest("max_discharge_kw"))
            self.layout.require_inside("max_charge", power * params.slot_hours)
        smallest = params.ranges().get("capacity_kwh", [params.capacity_kwh])[0]
        require_order("min_energy_kwh", params.min_energy_kwh, "the smallest capacity_kwh", smallest)

    def _follow_changes(self) -> None:
        follow_changes(self)

    @property
    def has_home(self) -> bool:
        """Whether there is any load or solar energy."""
        return bool(self.source.measured or self.source.load.any() or self.source.solar.any())

    @property
    def has_one_price(self) -> bool:
        """Whether buying and selling have the same price."""
        return np.array_equal(self.source.buy_price, self.source.sell_price, equal_nan=True)

    @property
    def sells_at_spot(self) -> bool:
        """Whether the selling price is the market's, and no feed-in tariff."""
        return self.market and self._has_spot_price and self.params.feed_in_price is None

    @property
    def _has_spot_price(self) -> bool:
        return states_selling(own_prices(self.params, self.series)) or is_synthetic(self.params, self.series)

    @property
    def pays_occasional_costs(self) -> bool:
        return bool(self.physics.wear_cost or self.physics.peak_price)

    def new_state(self, rows: int) -> State:
        recent = np.zeros((rows, (RECENT_COLUMNS + 1) * self.params.recent_past))
        return State(*np.zeros((len(State._fields) - 1, spacing(rows)))[:, :rows], recent)  # type: ignore[call-arg]

    def fields(self, history: Mapping[str, Floats], seen: Mapping[str, Floats]) -> dict[str, Floats]:
        inputs = {name: history[name][:-1] for name in INPUTS}
        decisions = {
            name: history[name][1:] for name in ("charge", "bought", "sold", "curtailed", "unserved")
        }
        if self.source.passes is not None:
            passes = 1 + history["extra_passes"][:-1]
            inputs |= {"load": passes * inputs["load"], "solar": passes * inputs["solar"], "passes": passes}
        if self.source.both_ways is not None:  # apart from this, no step both buys and sells
            inputs["both_ways"] = np.minimum(decisions["bought"], decisions["sold"])
        return {**inputs, **decisions, "energy": history["energy"], "peak": history["peak"][1:]}

    def cycles(self, state: Any) -> Floats | None:
        p = self.physics
        if self.params.randomize or not p.capacity:
            return None
        # The throughput is the charges plus the discharges, and the gain is their difference after losses.
        left = p.charge_efficiency * state.throughput - (state.energy - p.initial_energy)
        return np.asarray(left / (1 + p.charge_efficiency * p.discharge_efficiency) / p.capacity)

    @cached_property
    def foresight(self) -> bool:
        params = self.params
        if params.lookahead_slots or not (params.forecast_slots or params.outlook_slots):
            return params.lookahead_slots > 0
        return (
            params.forecast_noise is not None
            or (params.day_ahead and is_real_time(self))
            or any(holds_the_truth(*column) for column in played_forecasts(self))
        )

    def doubts(self, given: Mapping[str, Any]) -> list[str]:
        return list(doubts_about(self))

    def unused_parameters(self) -> dict[str, str]:
        params, series = self.params, self.series
        has_data = series is not None and bool(series.homes)
        unused = {"households": "with data"} if has_data else {"split_by": "without data"}
        if self.source.measured:
            drawn = ("mean_load_kw", "mean_solar_kw", "load_noise", "solar_noise")
            unused |= dict.fromkeys(drawn, "with data" if has_data else "with synthetic households")
        if series is not None and series.prices is not None and not series.has_tariff:
            unused["spot_prices"] = "with prices"
        if self.market:
            unused["tariff"] = "with prices"
            if params.network_fee is not None:
                unused["price_spread"] = "with a network_fee"
        else:
            unused |= dict.fromkeys(("price_spread", "day_ahead"), "without prices")
        if params.feed_in_price is not None:
            unused["sell_ratio"] = "with a feed_in_price"
        elif self._has_spot_price:
            unused["sell_ratio"] = "with prices that include a selling price"
        if not params.demand_charge:
            unused["demand_months"] = "without a demand_charge"
        if not params.usage_cost:
            unused["usage_exponent"] = "without a usage_cost"
        # What the preset itself sets is no choice of the user's, even when saved parameters repeat it.
        own, usual = dict(params), dict(self.usual_params)
        return {name: why for name, why in unused.items() if own[name] != usual[name]}

    def law(self) -> Law:
        if not (self.is_unchanged and (self.market or self.source.measured)):
            return super().law()
        from storagegym.systems.home.law import law_of  # SciPy is slow to import

        return law_of(self)

    def feature_constants(self) -> list[float]:
        return shaping.feature_constants(self.layout)

    def feature_fields(self) -> list[Field]:
        typical = self.layout.smallest_scale("load")
        net_load = Field("net_load", "kWh", "load less solar energy in this slot", typical, (), -WIDE, WIDE)
        return [net_load, *(outlook_fields(typical, True) if self.params.forecast_slots else ())]

    @cached_property
    def _reading(self) -> shaping.Reading:
        return shaping.reading_of(self.layout, self.physics)

    def mode_actions(self, observations: Floats32, modes: Ints) -> Floats32:
        """Turn modes into actions: idle, follow the net load, charge fully, and discharge fully."""
        return shaping.mode_actions(self._reading, observations, modes)

    def level_count(self) -> int:
        p = self.params
        return (5 if p.charge_entry_cost or p.discharge_entry_cost else 3) + (1 if p.demand_charge else 0)

    def level_actions(self, observations: Floats32, levels: Floats32) -> Floats32:
        return shaping.level_actions(self._reading, observations, levels)

    def drawn_parameters(self, key: np.uint64) -> dict[str, float]:
        """Compute an episode's parameters, with its starting energy cut to the capacity that it drew."""
        values = super().drawn_parameters(key)
        initial = values.get("initial_energy_kwh", self.params.initial_energy_kwh)
        limits = self.params.min_energy_kwh, values.get("capacity_kwh", self.params.capacity_kwh)
        return values if initial is None else values | {"initial_energy_kwh": clip(initial, *limits)}
